#compdef pppqd
# The options are those of "pppqd --help".
local help=$($words[1] --help 2>/dev/null) previous=$words[CURRENT-1]
if [[ $previous == call ]]; then
	_files -W ${PPPQ_ETC:-/etc/ppp}/peers
elif [[ $PREFIX == /* || $help == *$'\n  '"$previous "[A-Z]* ]]; then
	_files
else
	compadd -- shim $(sed -n 's/^  \([-+a-z][^ ]*\).*/\1/p' <<<$help)
fi
