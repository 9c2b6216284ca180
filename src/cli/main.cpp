#include "cli/commands.hpp"
#include "cli/console.hpp"

int main(int count, char** arguments) {
  namespace cli = bfda::cli;
  return cli::exit_status_of([&] {
    cli::stop_on_signals();
    std::visit([](const auto& command) { cli::run(command); }, cli::parse_arguments(count, arguments));
  });
}
