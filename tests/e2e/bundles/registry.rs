//! A real registry on loopback.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::Duration;

use rayorch_bundle::Digest;
use rayorch_tests::Scratch;

/// The user `ada`, with the password `sesame`.
const HTPASSWD: &str = "ada:$2b$04$abcdefghijklmnopqrstuuinwY/tkBVrn3xrxQI/TgnMHhkvl85RW\n";

pub struct Registry {
    pub host: String,
    process: Child,
    folder: Scratch,
}

impl Registry {
    pub fn start() -> Self {
        Self::start_with("")
    }

    pub fn start_with_login() -> Self {
        Self::start_with("auth: {htpasswd: {realm: tests, path: htpasswd}}")
    }

    fn start_with(auth: &str) -> Self {
        let folder = Scratch::new();
        folder.write("htpasswd", HTPASSWD);
        let storage =
            format!("storage: {{filesystem: {{rootdirectory: {:?}}}}}", folder.path("data"));
        folder.write(
            "config.yml",
            format!("version: 0.1\nhttp: {{addr: '127.0.0.1:0'}}\n{storage}\n{auth}"),
        );
        let log = File::create(folder.path("log")).unwrap();
        let mut command = Command::new(crate::authoring::tools().join("docker-registry"));
        command.current_dir(folder.path("")).args(["serve", "config.yml"]);
        let process = command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();

        let mut registry = Self { host: String::new(), process, folder };
        for _ in 0..1500 {
            let log = registry.folder.read("log");
            if let Some((host, _)) =
                log.split_once("listening on ").and_then(|it| it.1.split_once('"'))
            {
                registry.host = host.to_owned();
                return registry;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        panic!("the registry did not start: {}", registry.folder.read("log"));
    }

    /// Changes a blob where the registry stores it.
    pub fn damage(&self, blob: &[u8]) {
        let hex = Digest::of(blob).hex();
        let path = format!("data/docker/registry/v2/blobs/sha256/{}/{hex}/data", &hex[..2]);
        self.folder.write(path, blob.to_ascii_uppercase());
    }

    /// Publishes an artifact as another tool would.
    pub fn upload(&self, name: &str, tag: &str, manifest: &str, blobs: &[&[u8]]) {
        for blob in blobs {
            let reply = self.request(&format!("POST /v2/{name}/blobs/uploads/"), "text/plain", b"");
            let location = reply.lines().find_map(|line| line.strip_prefix("Location: ")).unwrap();
            let target = format!("PUT {location}&digest={}", Digest::of(blob));
            self.request(&target, "application/octet-stream", blob);
        }
        let kind = "application/vnd.oci.image.manifest.v1+json";
        self.request(&format!("PUT /v2/{name}/manifests/{tag}"), kind, manifest.as_bytes());
    }

    fn request(&self, target: &str, kind: &str, body: &[u8]) -> String {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let headers = format!("Host: {}\r\nContent-Type: {kind}", self.host);
        let head =
            format!("{target} HTTP/1.0\r\n{headers}\r\nContent-Length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.0 20"), "{reply}");
        reply
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
