# bash completion for pppqd. The options are those of "pppqd --help".
_pppqd() {
	local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} help
	help=$("$1" --help 2>/dev/null)
	COMPREPLY=()
	if [[ $previous == call ]]; then
		mapfile -t COMPREPLY < <(cd "${PPPQ_ETC:-/etc/ppp}/peers" 2>/dev/null && compgen -f -- "$word")
	elif [[ $word != /* && $help != *$'\n  '"$previous "[A-Z]* ]]; then
		mapfile -t COMPREPLY < <(compgen -W "shim $(sed -n 's/^  \([-+a-z][^ ]*\).*/\1/p' <<<"$help")" -- "$word")
	fi
}
complete -o default -F _pppqd pppqd
