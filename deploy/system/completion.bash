# shellcheck shell=bash
# Completion for freshet. Commands and options come from its --help, so they are always current.

_freshet() {
    local program=$1 word=$2 before=$3 help

    COMPREPLY=()
    if [ "$COMP_CWORD" = 1 ] || [ "${COMP_WORDS[1]}" = help ]; then
        help=$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z]\+\) .*/\1/p')
        mapfile -t COMPREPLY < <(compgen -W "$help" -- "$word")
        return
    fi

    # With no candidates, "-o default" offers file names.
    help=$("$program" help "${COMP_WORDS[1]}" 2>/dev/null)
    if [[ $word == -* && $help != *"  $before "[A-Z]* ]]; then
        help=$(sed -n 's/^  \(--[a-z-]\+\).*/\1/p' <<<"$help")
        mapfile -t COMPREPLY < <(compgen -W "$help" -- "$word")
    fi
}

complete -o default -F _freshet freshet
