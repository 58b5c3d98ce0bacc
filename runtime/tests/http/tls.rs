//! The certificates are made with the `openssl` command.

use crate::support::*;
use crate::{market, shop};
use chorgen_runtime::testing::{Builder, System, json};
use std::process::Command;

/// An authority, and a certificate that it has signed.
struct Pki(tempfile::TempDir);

impl Pki {
    fn new(name: &str) -> Pki {
        let folder = tempfile::tempdir().unwrap();
        let own = format!("-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName={name}");
        for (file, more) in [("ca", ""), ("own", &*own)] {
            let arguments = format!(
                "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={file} -keyout {file}.key -out {file}.pem {more}"
            );
            let output = Command::new("openssl").args(arguments.split_whitespace()).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        Pki(folder)
    }

    fn path(&self, file: &str) -> String {
        self.0.path().join(file).to_str().unwrap().to_owned()
    }

    fn give(&self, builder: Builder, role: &str, authority: &Pki) -> Builder {
        let builder = builder.set_for(role, "CHORGEN_TLS_CERT", &self.path("own.pem"));
        builder.set_for(role, "CHORGEN_TLS_KEY", &self.path("own.key")).set_for(role, "CHORGEN_TLS_CA", &authority.path("ca.pem"))
    }
}

#[tokio::test]
async fn both_ends_of_a_link_need_a_certificate_of_the_deployment() {
    let (ours, theirs, misnamed) = (Pki::new("IP:127.0.0.1"), Pki::new("IP:127.0.0.1"), Pki::new("DNS:elsewhere.invalid"));
    for (front, back, authority, works) in [
        (&ours, &ours, &ours, true),
        (&theirs, &ours, &ours, false),
        (&ours, &theirs, &ours, false),
        (&misnamed, &misnamed, &misnamed, false),
    ] {
        let builder = System::builder().service(shop::front()).service(shop::back());
        let builder = back.give(front.give(builder, "Front", authority), "Back", authority);
        let system = start(builder, &[("LIMIT_PEER_TIMEOUT", if works { "10s" } else { "500ms" })]).await;
        let result = system.call("double", json!({"n": 2})).await.map_err(|error| error.status);
        assert_eq!(result, if works { Ok(json!(4)) } else { Err(502) });
    }
}

#[tokio::test]
async fn a_caller_needs_no_certificate_but_cannot_link_or_speak_in_clear() {
    let pki = Pki::new("IP:127.0.0.1");
    let system = pki.give(System::builder().service(shop::front()), "Front", &pki).start().await.unwrap();
    let (url, authority) =
        (system.url("Front"), reqwest::Certificate::from_pem(&std::fs::read(pki.path("ca.pem")).unwrap()).unwrap());
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([authority]).build().unwrap();
    assert_eq!(client.get(format!("{url}/-/ready")).send().await.unwrap().status(), 200);
    let link = client.get(format!("{url}/-/link")).header("connection", "upgrade").header("upgrade", "chorgen");
    assert_eq!(link.send().await.unwrap().status(), 403);
    assert!(!hear(&mut connect(&url, "GET /-/ready HTTP/1.1\r\nhost: x\r\n\r\n").await).await.contains("HTTP"));
}

#[tokio::test]
async fn a_requester_checks_the_certificate_of_a_channel() {
    let (pki, other) = (Pki::new("IP:127.0.0.1"), Pki::new("IP:127.0.0.1"));
    let seller = pki.give(System::builder().service(market::seller()), "Seller", &pki).start().await.unwrap();
    for (authority, works) in [(&pki, true), (&other, false)] {
        let (url, authority, patience) = (seller.url("Seller"), authority.path("ca.pem"), if works { "10s" } else { "500ms" });
        let settings = [("CHANNEL_ELECTRONICS", &*url), ("TLS_CA", &authority), ("LIMIT_PEER_TIMEOUT", patience)];
        let buyer = start(System::builder().service(market::buyer()), &settings).await;
        assert_eq!(buyer.call("order", market::order("electronics", "tv")).await.is_ok(), works);
    }
}

#[tokio::test]
async fn a_wrong_file_is_named_at_the_start() {
    let (pki, other) = (Pki::new("IP:127.0.0.1"), Pki::new("IP:127.0.0.1"));
    for (variable, path, reason) in [
        ("CHORGEN_TLS_CERT", pki.path("absent.pem"), "CHORGEN_TLS_CERT: cannot read"),
        ("CHORGEN_TLS_CA", pki.path("ca.key"), "holds no PEM certificate"),
        ("CHORGEN_TLS_CA", String::new(), "needs CHORGEN_TLS_CA"),
        ("CHORGEN_TLS_KEY", other.path("own.key"), "cannot be used"),
    ] {
        let error =
            pki.give(System::builder().service(shop::front()), "Front", &pki).set(variable, &path).start().await.err().unwrap();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
