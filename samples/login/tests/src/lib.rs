//! Runs all roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use system::{System, identity, json, logger, user, website};

#[tokio::test]
async fn each_user_gets_the_log_that_they_may_read() {
    let services = [
        user::service(user::Logic::default()),
        website::service(website::Logic::default()),
        identity::service(identity::Logic::default()),
        logger::service(logger::Logic::default()),
    ];
    let system = System::start(services).await.unwrap();
    let login = async |name: &str, password: &str| {
        let credentials = json!({"name": name, "password": password});
        system.call("login", credentials).await.unwrap()
    };

    let denied = json!({"Err": "wrong name or password"});
    assert_eq!(login("admin", "welcome").await, denied);

    // The denied login never reached the logger.
    let public = json!({"Ok": ["recent readings: 1"]});
    assert_eq!(login("guest", "welcome").await, public);

    let secret = json!({"Ok": ["the public log was read", "the secret log was read"]});
    assert_eq!(login("admin", "open sesame").await, secret);
}
