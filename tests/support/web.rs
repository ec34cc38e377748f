//! A web server with one page, which keeps the requests that it gets.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex},
    thread,
};

#[derive(Default)]
struct State {
    response: Vec<u8>,
    stalls: bool,
    requests: Vec<String>,
}

pub struct Web {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Web {
    /// `head` is the status, and any headers on further lines.
    pub fn start(head: &str, body: impl AsRef<[u8]>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let web = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        web.serve(head, body);
        let state = web.state.clone();
        thread::spawn(move || {
            let mut stalled = Vec::new();
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
                let mut state = state.lock().unwrap();
                let _ = stream.write_all(&state.response);
                state.requests.push(request.to_lowercase());
                stalled.extend(state.stalls.then_some(stream));
            }
        });
        web
    }

    pub fn serve(&self, head: &str, body: impl AsRef<[u8]>) {
        let (head, body) = (head.replace('\n', "\r\n"), body.as_ref());
        let length = if head.contains("Length") || head.contains("chunked") {
            String::new()
        } else {
            format!("Content-Length: {}\r\n", body.len())
        };
        let head = format!("HTTP/1.1 {head}\r\nConnection: close\r\n{length}\r\n");
        self.state.lock().unwrap().response = [head.as_bytes(), body].concat();
    }

    /// Only the end of the connection shows where `body` ends.
    pub fn serve_without_length(&self, body: &str) {
        self.state.lock().unwrap().response = format!("HTTP/1.1 200 OK\r\nETag: \"v\"\r\n\r\n{body}").into();
    }

    /// From now on, connections get no answer.
    pub fn fall_silent(&self) {
        self.state.lock().unwrap().response.clear();
        self.stall();
    }

    /// From now on, connections stay open after the response.
    pub fn stall(&self) {
        self.state.lock().unwrap().stalls = true;
    }

    /// Their headers, in lower case.
    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().requests.clone()
    }
}
