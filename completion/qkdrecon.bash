# Completion for qkdrecon and its daemons. It reads their --help, so it cannot fall behind them.
# shellcheck shell=bash

_qkdrecon_offer() {
    mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@" -- "$current")
}

# What may follow an option, from the name of its value and the text after that.
_qkdrecon_value() {
    local value=$1 meaning=${2// (default)/}
    meaning=${meaning% (*)}
    meaning=${meaning##*: }
    if [[ $meaning =~ ^([[:alnum:]-]+,\ )*[[:alnum:]-]+\ or\ (a\ .*file|[[:alnum:]-]+)$ ]]; then
        meaning=${meaning% or a *}
        meaning=${meaning/ or / }
        _qkdrecon_offer -W "${meaning//,/}"
    fi
    case $value in
    DIR) _qkdrecon_paths -d ;;
    FILE* | CODE) _qkdrecon_paths -f ;;
    esac
}

_qkdrecon_paths() {
    compopt -o filenames 2>/dev/null
    _qkdrecon_offer "$1"
}

_qkdrecon() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=("${COMP_WORDS[0]/#\~/$HOME}") depth=1 help line
    COMPREPLY=()
    # Bash splits --option=value into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi

    while help=$("${command[@]}" --help 2>/dev/null) || return 0; [[ $help == *$'\nCommands:\n'* ]]; do
        if ((depth == COMP_CWORD)); then
            _qkdrecon_offer -W "$(sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p' <<<"$help") --help"
            return
        fi
        command+=("${COMP_WORDS[depth++]}")
    done

    local options=() pattern='^  ((-[[:alnum:]]), )?(--[a-z0-9-]+)( ([A-Z][^ ]*))? +(.*)'
    while IFS= read -r line; do
        [[ $line =~ $pattern ]] || continue
        options+=("${BASH_REMATCH[3]}")
        if [[ ${BASH_REMATCH[5]} && " ${BASH_REMATCH[2]} ${BASH_REMATCH[3]} " == *" $previous "* ]]; then
            _qkdrecon_value "${BASH_REMATCH[5]}" "${BASH_REMATCH[6]}"
            return
        fi
    done <<<"$help"
    if [[ $current == -* ]]; then
        _qkdrecon_offer -W "${options[*]}"
    else
        _qkdrecon_paths -f
    fi
}

complete -F _qkdrecon qkdrecon qkdrecon-alice qkdrecon-bob
