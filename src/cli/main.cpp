#include "cli/commands.hpp"
#include "cli/console.hpp"

int main(int count, char** arguments) {
  namespace cli = bfda::cli;
  cli::occupy_closed_streams();
  cli::keep_freed_memory();
  const cli::Outcome outcome = cli::outcome_of([&] {
    cli::stop_on_signals();
    std::visit([](const auto& command) { cli::run(command); }, cli::parse_arguments(count, arguments));
  });
  outcome.print();
  return outcome.status;
}
