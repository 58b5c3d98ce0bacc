//! The shop's client of the payment provider.

use std::time::Duration;

use service::runtime::reqwest::Client;
use service::runtime::serde_json::{self, Value, json};
use service::*;

pub struct Logic {
    provider: String,
    client: Client,
}

impl Default for Logic {
    /// Uses the provider at `PROVIDER_URL`, or else the one that `provider.py` starts.
    fn default() -> Self {
        let url = std::env::var("PROVIDER_URL");
        Logic::new(url.as_deref().unwrap_or("http://127.0.0.1:7169"))
    }
}

impl Logic {
    pub fn new(provider: &str) -> Self {
        let client = Client::builder().no_proxy().build();
        Logic {
            provider: provider.to_owned(),
            client: client.expect("these settings are valid"),
        }
    }

    async fn post(&self, context: &Context, path: &str, body: Value) -> Result<Value> {
        let request = self
            .client
            .post(format!("{}/{path}", self.provider))
            .header("content-type", "application/json")
            // The key is this step's own, also when it runs again after a crash, so the provider can tell a repeat.
            .header("idempotency-key", context.key())
            .timeout(Duration::from_secs(10))
            .body(body.to_string());
        let answer = request.send().await?;
        // A compensation that fails is retried. That cannot help if the request itself is wrong.
        if matches!(answer.status().as_u16(), 400 | 422) {
            let refusal = format!("the provider refused `{path}`");
            return Err(runtime::Error::permanent(refusal));
        }
        let body = answer.error_for_status()?.bytes().await?;
        Ok(serde_json::from_slice(&body)?)
    }
}

impl Shop for Logic {
    async fn charge(&self, context: &Context, reference: String, cents: i64) -> Result<String> {
        let charge = json!({"cents": cents, "reference": reference});
        let answer = self.post(context, "charges", charge).await?;
        let id = answer["id"].as_str().ok_or("the provider gave no `id`")?;
        Ok(id.to_owned())
    }

    async fn cancel(&self, context: &Context, reference: String) -> Result<()> {
        let charge = json!({"reference": reference});
        self.post(context, "cancellations", charge).await.map(drop)
    }
}
