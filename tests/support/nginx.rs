//! A real web server on loopback, with HTTP and HTTPS. It serves the folder `files`.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::Command;

use super::backend::Process;
use super::fixtures::Scratch;
use super::{assert_mentions, wait_until};

pub struct Nginx {
    _process: Process,
    pub folder: Scratch,
    ports: [u16; 2],
}

impl Nginx {
    /// `/whole` has no ranges, `/private` wants `me:hunter2`, and `/secure` and `/plain` redirect.
    pub fn start() -> Self {
        (0..5).find_map(|_| Self::try_start()).expect("nginx finds no free ports")
    }

    /// Another test may take a port between our finding it and nginx's binding it.
    fn try_start() -> Option<Self> {
        let folder = Scratch::new();
        folder.sh("mkdir files; echo 'me:{PLAIN}hunter2' >users
            new='openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'
            $new -subj /CN=authority -keyout ca.key -out ca.pem
            $new -subj /CN=localhost -keyout key -out certificate -CA ca.pem -CAkey ca.key \
                -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE");
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let ports @ [plain, secure] = free.map(|listener| listener.local_addr().unwrap().port());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path temporary;"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{
                 {temporary} log_format sizes $body_bytes_sent; access_log sizes sizes;
                 server {{
                     listen 127.0.0.1:{plain}; listen 127.0.0.1:{secure} ssl; root files;
                     ssl_certificate certificate; ssl_certificate_key key;
                     location /whole/ {{ alias files/; max_ranges 0; }}
                     location /private/ {{ alias files/; auth_basic on; auth_basic_user_file users; }}
                     rewrite ^/secure(.*) https://localhost:{secure}$1 redirect;
                     rewrite ^/plain(.*) http://localhost:{plain}$1 redirect;
                 }}
             }}"
        );
        let mut command = Command::new("/usr/sbin/nginx");
        command.arg("-p").arg(folder.root()).arg("-c").arg(folder.file("config", config));
        let mut process = Process::spawn(command.args(["-e", "errors"]));
        wait_until("nginx listens", || folder.path("pid").exists() || !process.is_running());
        if !process.is_running() {
            assert_mentions(&folder.sh("cat errors"), &["already in use"]);
            return None;
        }
        Some(Self { _process: process, folder, ports })
    }

    pub fn plain_address(&self) -> String {
        format!("127.0.0.1:{}", self.ports[0])
    }

    pub fn http(&self, path: &str) -> String {
        format!("http://localhost:{}/{path}", self.ports[0])
    }

    pub fn https(&self, path: &str) -> String {
        format!("https://localhost:{}/{path}", self.ports[1])
    }

    pub fn authority(&self) -> PathBuf {
        self.folder.path("ca.pem")
    }

    /// The size of each body that has been sent.
    pub fn sent(&self) -> Vec<u64> {
        let log = std::fs::read_to_string(self.folder.path("sizes")).unwrap();
        log.lines().map(|line| line.parse().unwrap()).collect()
    }
}
