#include "cli/help.hpp"

#include <fmt/format.h>

namespace bfda::cli {
namespace {

std::string entry(const std::string& term, const std::string& description) {
  constexpr std::size_t kTermWidth = 32;
  if (term.size() + 2 <= kTermWidth) return fmt::format("  {:<{}}{}\n", term, kTermWidth, description);
  return fmt::format("  {}\n  {:<{}}{}\n", term, "", kTermWidth, description);
}

bool takes_several(const CLI::Option& option) {
  return option.get_items_expected_max() > 1;
}

std::string term_of(const CLI::Option& option) {
  std::string term = option.get_positional() ? option.get_name(true) : "";
  for (const std::string& name : option.get_snames()) term += (term.empty() ? "-" : ",-") + name;
  for (const std::string& name : option.get_lnames()) term += (term.empty() ? "--" : ",--") + name;
  if (!option.get_type_name().empty()) term += ' ' + option.get_type_name();
  if (takes_several(option)) term += " ...";
  return option.get_required() ? term + " REQUIRED" : term;
}

std::string section_of(const CLI::App& app, const CLI::Option& option) {
  if (option.get_positional()) return "Positionals";
  return &option == app.get_help_ptr() || &option == app.get_version_ptr() ? "Options" : option.get_group();
}

}  // namespace

std::string help_text(const CLI::App& app) {
  const std::vector<const CLI::App*> commands = app.get_subcommands({});
  std::string usage = app.get_parent() != nullptr ? "bfda " + app.get_name() + " [OPTIONS]" : "bfda [OPTIONS] COMMAND";
  std::vector<std::pair<std::string, std::string>> sections{{"Positionals", ""}};
  for (const CLI::Option* option : app.get_options()) {
    const std::string title = section_of(app, *option);
    auto section = std::ranges::find(sections, title, &std::pair<std::string, std::string>::first);
    if (section == sections.end()) section = sections.insert(section, {title, ""});
    section->second += entry(term_of(*option), option->get_description());
    if (!option->get_positional()) continue;
    const std::string name = option->get_name(true) + (takes_several(*option) ? "..." : "");
    usage += option->get_required() ? ' ' + name : " [" + name + ']';
  }
  std::string& listed = sections.emplace_back("Commands", "").second;
  for (const CLI::App* command : commands) listed += entry(command->get_name(), command->get_description());

  std::string text = fmt::format("{}\nUsage: {}\n", app.get_description(), usage);
  for (const auto& [title, entries] : sections) {
    if (!entries.empty()) text += fmt::format("\n{}:\n{}", title, entries);
  }
  return text + '\n' + app.get_footer() + '\n';
}

}  // namespace bfda::cli
