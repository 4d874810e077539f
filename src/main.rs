fn main() -> std::process::ExitCode {
    oumodel::command_line()
}
