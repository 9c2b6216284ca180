#pragma once

#include <stdexcept>

namespace bfda {

/// Base of all that the library throws, and by itself a failure that the caller's input did not cause.
class __attribute__((visibility("default"))) Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The data or an option is at fault. The message names the cause and the line or flag.
class __attribute__((visibility("default"))) InputError : public Error {
 public:
  using Error::Error;
};

/// The caller asked for a stop through `Control::stop`.
class __attribute__((visibility("default"))) Interrupted : public Error {
 public:
  using Error::Error;
};

}  // namespace bfda
