# The --help text of one command, as Markdown.

/^Usage: / { print "`" substr($0, 8) "`"; next }
/^Options:$/ { part = "options"; print "| Option | Meaning |\n|---|---|"; next }
/^Examples?:$/ { part = "example"; print $0 "\n"; next }
/^$/ { part = ""; print; next }

part == "options" {
    match($0, /--[a-z0-9-]+( [A-Z][^ ]*)?/)
    option = substr($0, 3, RSTART + RLENGTH - 3)
    meaning = substr($0, RSTART + RLENGTH)
    gsub(/\|/, "\\|", meaning)
    if (option != "-h, --help")
        print "| `" option "` | " meaning " |"
    next
}

/^  / { print "  " $0; next }
{ print }
END { print "" }
