//! Builds rustls configurations from the PEM files that the settings name.

use super::{Accepted, Plain, Security, Trust};
use crate::settings::Settings;
use crate::transport::{Stream, Tls};
use futures_util::future::BoxFuture;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use std::io;
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

type Chain = Vec<CertificateDer<'static>>;

pub(super) struct Certificates {
    provider: Arc<CryptoProvider>,
    identity: Option<(Chain, PrivateKeyDer<'static>)>,
    authority: Chain,
    peer_names: Vec<ServerName<'static>>,
    acceptor: Option<TlsAcceptor>,
}

fn chain(setting: &str, path: &str) -> Result<Chain, String> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Chain, _>>) {
        Ok(chain) if chain.is_empty() => Err(format!("{setting}: {path} holds no PEM certificate")),
        Ok(chain) => Ok(chain),
        Err(error) => Err(format!("{setting}: cannot read {path}: {error}")),
    }
}

fn roots(certificates: Chain) -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    Arc::new(roots)
}

impl Certificates {
    pub(super) fn load(settings: &Settings) -> Result<Certificates, String> {
        let mut identity = None;
        if let Some((certificate, key)) = &settings.tls.identity {
            let unreadable = |error| format!("CHORGEN_TLS_KEY: cannot read a private key from {key}: {error}");
            identity = Some((chain("CHORGEN_TLS_CERT", certificate)?, PrivateKeyDer::from_pem_file(key).map_err(unreadable)?));
            if settings.tls.authority.is_none() && settings.peers.len() > 1 {
                return Err("links between roles use mutual TLS, so CHORGEN_TLS_CERT needs CHORGEN_TLS_CA".into());
            }
        }
        let authority = settings.tls.authority.as_ref().map_or(Ok(Vec::new()), |path| chain("CHORGEN_TLS_CA", path))?;
        let hosts = settings.peers.iter().flatten().filter_map(|url| Some(url::Url::parse(url).ok()?.domain()?.to_owned()));
        let peer_names = hosts.filter_map(|host| host.try_into().ok()).collect();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let mut loaded = Certificates { provider, identity, authority, peer_names, acceptor: None };
        loaded.acceptor = loaded.server().map_err(|error| format!("the files of CHORGEN_TLS_* cannot be used: {error}"))?;
        Ok(loaded)
    }
}

impl Security for Certificates {
    fn accept(&self, socket: TcpStream) -> BoxFuture<'_, io::Result<Accepted>> {
        let Some(acceptor) = &self.acceptor else { return Plain.accept(socket) };
        Box::pin(async move {
            let stream = acceptor.accept(socket).await?;
            Ok(Accepted { may_link: stream.get_ref().1.peer_certificates().is_some(), stream: Box::new(stream) })
        })
    }

    fn for_links(self: Arc<Self>) -> Option<Tls> {
        // A role without TLS of its own can still reach its peers through a proxy that has it.
        let trust = if self.authority.is_empty() { Trust::Public } else { Trust::Deployment };
        let config = std::sync::OnceLock::new();
        Some(Arc::new(move |host, socket| {
            let config = config.get_or_init(|| self.client(trust).map(Arc::new)).clone();
            Box::pin(
                async move { Ok(Box::new(connect(config.map_err(io::Error::other)?, &host, socket).await?) as Box<dyn Stream>) },
            )
        }))
    }

    fn client(&self, trust: Trust) -> Result<ClientConfig, String> {
        self.client_config(trust).map_err(|error| format!("cannot set up TLS: {error}"))
    }
}

pub(crate) async fn connect<S: Stream>(
    config: Arc<ClientConfig>,
    host: &str,
    socket: S,
) -> io::Result<tokio_rustls::client::TlsStream<S>> {
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)?;
    TlsConnector::from(config).connect(name, socket).await
}

impl Certificates {
    fn server(&self) -> Result<Option<TlsAcceptor>, Box<dyn std::error::Error>> {
        let Some((chain, key)) = &self.identity else { return Ok(None) };
        // Callers and links share the port, so a certificate is asked of all and required only of links.
        let clients = WebPkiClientVerifier::builder_with_provider(roots(self.authority.clone()), self.provider.clone());
        let clients = match self.authority.is_empty() {
            true => WebPkiClientVerifier::no_client_auth(),
            false => clients.allow_unauthenticated().build()?,
        };
        let builder = ServerConfig::builder_with_provider(self.provider.clone()).with_safe_default_protocol_versions()?;
        let config = builder.with_client_cert_verifier(clients).with_single_cert(chain.clone(), key.clone_key())?;
        Ok(Some(Arc::new(config).into()))
    }

    fn client_config(&self, trust: Trust) -> Result<ClientConfig, Box<dyn std::error::Error>> {
        let builder = ClientConfig::builder_with_provider(self.provider.clone()).with_safe_default_protocol_versions()?;
        let (Some((chain, key)), Trust::Deployment | Trust::Own) = (&self.identity, trust) else {
            let mut known = self.authority.clone();
            if matches!(trust, Trust::Public) {
                known.extend(rustls_native_certs::load_native_certs().certs);
            }
            return Ok(builder.with_root_certificates(roots(known)).with_no_client_auth());
        };
        let own = matches!(trust, Trust::Own).then(|| chain[0].clone());
        let known = roots(if self.authority.is_empty() { chain.clone() } else { self.authority.clone() });
        let inner = WebPkiServerVerifier::builder_with_provider(known, self.provider.clone()).build()?;
        let verifier = Arc::new(ReplicaVerifier { inner, names: self.peer_names.clone(), own });
        let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
        Ok(match trust {
            Trust::Own => builder.with_no_client_auth(),
            _ => builder.with_client_auth_cert(chain.clone(), key.clone_key())?,
        })
    }
}

/// Replicas are dialled at addresses that nobody knew when their certificate was made. At a bare address, a certificate
/// for the name of any peer will do.
#[derive(Debug)]
struct ReplicaVerifier {
    inner: Arc<WebPkiServerVerifier>,
    names: Vec<ServerName<'static>>,
    /// This role's certificate, when it calls itself.
    own: Option<CertificateDer<'static>>,
}

impl ServerCertVerifier for ReplicaVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.own.as_ref() == Some(certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        let verify = |name| self.inner.verify_server_cert(certificate, intermediates, name, ocsp, now);
        let mut others = self.names.iter().filter(|_| matches!(name, ServerName::IpAddress(_)));
        verify(name).or_else(|error| others.find_map(|name| verify(name).ok()).ok_or(error))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.inner.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.inner.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.inner.supported_verify_schemes()
    }
}
