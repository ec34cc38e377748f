//! Headless Chromium, driven through ChromeDriver's WebDriver protocol.

use std::{
    net::TcpStream,
    process::{Command, Stdio},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{daemon::Process, wait_for, wait_until};

pub struct Browser {
    session: String,
    _driver: Process,
    _profile: TempDir,
}

fn post(url: &str, body: &Value) -> Result<Value, Value> {
    let request = ureq::post(url).config().proxy(None).http_status_as_error(false).build();
    let mut response = request.send(body.to_string()).unwrap();
    let mut reply: Value = serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
    if response.status().is_success() { Ok(reply["value"].take()) } else { Err(reply) }
}

impl Browser {
    pub fn start() -> Self {
        let (port, profile) = (super::port(), super::folder());
        let driver =
            Process::spawn(Command::new("chromedriver").arg(format!("--port={port}")).stdout(Stdio::null()));
        wait_until("ChromeDriver", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        // The lab runs as root, for whom Chromium has no sandbox.
        let flags = "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --disable-background-networking \
            --disable-component-update --no-proxy-server --hide-scrollbars";
        let profile_flag = format!("--user-data-dir={}", profile.path().display());
        let flags: Vec<_> = flags.split_whitespace().chain([profile_flag.as_str()]).collect();
        let wanted =
            json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "ALL" } });
        let url = format!("http://127.0.0.1:{port}/session");
        let created = post(&url, &json!({ "capabilities": { "alwaysMatch": wanted } })).unwrap();
        let session = format!("{url}/{}", created["sessionId"].as_str().unwrap());
        Self { session, _driver: driver, _profile: profile }
    }

    fn call(&self, command: &str, body: Value) -> Result<Value, Value> {
        post(&format!("{}/{command}", self.session), &body)
    }

    fn devtools(&self, command: &str, params: Value) -> Value {
        self.call("goog/cdp/execute", json!({ "cmd": command, "params": params })).unwrap()
    }

    pub fn open(&self, url: &str) {
        self.call("url", json!({ "url": url })).unwrap();
    }

    /// The value of a JavaScript expression, or null while a page is loading.
    pub fn evaluate(&self, expression: &str) -> Value {
        self.call("execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
            .unwrap_or_default()
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = wait_for(selector, || {
            self.call("element", json!({ "using": "css selector", "value": selector })).ok()
        });
        format!("element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.call(&format!("{}/click", self.element(selector)), json!({})).unwrap();
    }

    /// Replaces a field's text. `\n` presses Enter.
    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        // Control-A, then all keys released, then Backspace.
        let keys = format!("\u{e009}a\u{e000}\u{e003}{text}");
        self.call(&format!("{}/value", self.element(selector)), json!({ "text": keys })).unwrap();
    }

    /// Waits until an element shows `text`.
    #[track_caller]
    pub fn sees(&self, selector: &str, text: &str) {
        let shown =
            format!("document.readyState == 'complete' && document.querySelector({selector:?}).innerText");
        wait_until(&format!("{text:?} in {selector}"), || {
            self.evaluate(&shown).as_str().is_some_and(|shown| shown.contains(text))
        });
    }

    /// `scheme` is `light` or `dark`.
    pub fn emulate(&self, width: u32, scheme: &str) {
        let screen = json!({ "width": width, "height": 720, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
        self.devtools(
            "Emulation.setEmulatedMedia",
            json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] }),
        );
    }

    /// The whole page, as PNG.
    pub fn screenshot(&self) -> Vec<u8> {
        let shot = self.devtools("Page.captureScreenshot", json!({ "captureBeyondViewport": true }));
        data_encoding::BASE64.decode(shot["data"].as_str().unwrap().as_bytes()).unwrap()
    }

    /// Script errors, and breaches of the content security policy.
    pub fn complaints(&self) -> Vec<Value> {
        let log = self.call("se/log", json!({ "type": "browser" })).unwrap();
        let complaint = |line: &&Value| line["level"] == "SEVERE" && line["source"] != "network";
        log.as_array().unwrap().iter().filter(complaint).cloned().collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = ureq::delete(&self.session).config().proxy(None).build().call();
    }
}
