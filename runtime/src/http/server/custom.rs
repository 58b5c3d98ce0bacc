//! The user's own routes and layers. A role that has none never goes through axum.

use super::Server;
use super::body::Body;
use crate::http::answer::Problem;
use axum::Router;
use axum::response::IntoResponse;
use http_body_util::Either;
use std::pin::Pin;
use std::sync::Arc;
use tower::Service;

pub(crate) type Handler =
    Box<dyn Fn(http::Request<Body>) -> Pin<Box<dyn Future<Output = axum::response::Response> + Send>> + Send + Sync>;

type Layer = Box<dyn FnOnce(Router) -> Router + Send>;

pub(crate) struct Custom {
    pub routes: Router,
    /// The last is the outermost.
    pub layers: Vec<Layer>,
    /// A pointer to inline code, so that axum's routing is compiled only for a role that uses it.
    pub install: fn(Custom, &Arc<Server>),
}

impl Default for Custom {
    #[inline]
    fn default() -> Custom {
        Custom { routes: Router::new(), layers: Vec::new(), install: Custom::install }
    }
}

impl Server {
    /// Answers at one of the routes for callers, for a request that does not come straight from a connection.
    pub(crate) async fn answer_any(self: &Arc<Self>, request: axum::extract::Request) -> crate::http::answer::Response {
        let (request, body) = request.into_parts();
        self.answer_caller(request, Either::Right(body)).await
    }
}

impl Custom {
    #[inline]
    fn install(self, server: &Arc<Server>) {
        let weak = Arc::downgrade(server);
        let generated = move |request: axum::extract::Request| async move {
            let response = match weak.upgrade() {
                Some(server) => server.answer_any(request).await,
                None => Problem::unavailable("this replica has stopped").into_response(),
            };
            response.map(axum::body::Body::from).into_response()
        };
        let router = self.layers.into_iter().fold(self.routes.fallback(generated), |router, layer| layer(router)).with_state(());
        server.custom.get_or_init(|| {
            Box::new(move |request| {
                let answered = Router::call(&mut router.clone(), request);
                Box::pin(async { answered.await.unwrap_or_else(|never| match never {}) })
            })
        });
    }
}
