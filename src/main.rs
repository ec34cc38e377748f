fn main() -> std::process::ExitCode {
    dnsbl_milter::run(std::env::args_os())
}
