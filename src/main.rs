//! The `vhost-cdrom` program.

fn main() -> std::process::ExitCode {
    vhost_cdrom::__main()
}
