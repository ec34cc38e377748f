//! A small HTTP/1 server: one request a connection, with bounds on their number, size and time.

use std::{collections::VecDeque, convert::Infallible, net::IpAddr, time::Duration};

use futures_util::FutureExt;
use http_body_util::Full;
use hyper::{
    Request, StatusCode,
    body::{Bytes, Incoming},
    header::{CONTENT_TYPE, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use prometheus::IntCounter;
use tokio::{
    net::TcpListener,
    task::AbortHandle,
    time::{sleep, timeout},
};

const MAX_HEAD: usize = 16 << 10;
const BACK_OFF: Duration = Duration::from_millis(100);

pub type Response = hyper::Response<Full<Bytes>>;

pub struct Limits {
    /// One more closes the oldest, so slow clients can neither lock others out nor use up descriptors.
    pub connections: usize,
    /// For a whole request and its response.
    pub deadline: Duration,
}

pub async fn serve<F: Future<Output = Response> + Send>(
    listener: TcpListener,
    limits: Limits,
    accept_errors: IntCounter,
    respond: impl Fn(Request<Incoming>, IpAddr) -> F + Clone + Send + 'static,
) {
    let mut open = VecDeque::<AbortHandle>::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            accept_errors.inc();
            sleep(BACK_OFF).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() >= limits.connections
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        let respond = respond.clone();
        let converse = async move {
            let service = service_fn(move |request| respond(request, peer.ip()).map(Ok::<_, Infallible>));
            let mut builder = http1::Builder::new();
            builder.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD);
            // A client that breaks off or dawdles harms only itself.
            let _ = timeout(limits.deadline, builder.serve_connection(TokioIo::new(stream), service)).await;
        };
        open.push_back(tokio::spawn(converse).abort_handle());
    }
}

pub fn response(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
