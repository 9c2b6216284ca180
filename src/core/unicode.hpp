// Text in UTF-8. Bytes that are not valid UTF-8 are left as they are.
#pragma once

#include <string>
#include <string_view>

namespace bfda {

bool is_ascii(std::string_view text);

/// Unicode's forms C and D: an accent as part of its letter, or after it.
std::string composed(std::string_view text);
std::string decomposed(std::string_view text);

/// The same for all texts that differ only in case or form.
std::string folded(std::string_view text);

/// What is no character becomes U+FFFD.
void append_character(std::string& text, char32_t code);
std::string from_utf16(std::u16string_view units);
std::u32string characters_of(std::string_view text);

}  // namespace bfda
