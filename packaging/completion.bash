# shellcheck shell=bash
# Completes from the program's own --help, so that it cannot fall behind.
_bfda() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} help words=""
  if ((COMP_CWORD == 1)); then
    words="$(bfda --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  .*/\1/p') --help --version"
  else
    help=$(bfda "${COMP_WORDS[1]}" --help 2>/dev/null)
    if [[ $current == -* ]]; then
      words=$(grep -E '^  -' <<<"$help" | grep -oE -- '--[a-z-]+')
    elif [[ $previous =~ ^--[a-z-]+$ ]]; then
      words=$(sed -nE "s/^  $previous ([a-z0-9:N-]+\|[^ ]+).*/\1/p" <<<"$help" | tr '|' ' ')
    fi
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}
complete -o default -F _bfda bfda
