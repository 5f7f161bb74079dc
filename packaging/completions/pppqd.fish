# fish completion for pppqd. The options are those of "pppqd --help".
function __pppqd_words
    set -l previous (commandline -opc)[-1]
    set -l help (pppqd --help 2>/dev/null)
    if test "$previous" = call
        set -l etc $PPPQ_ETC /etc/ppp
        for file in $etc[1]/peers/*
            basename $file
        end
    else if string match -q '/*' -- (commandline -ct); or string match -qr "^  \Q$previous\E [A-Z]" -- $help
        __fish_complete_path (commandline -ct)
    else
        echo shim
        string replace -rf '^  ([-+a-z]\S*).*' '$1' -- $help
    end
end
complete -c pppqd -f -a '(__pppqd_words)'
