# The Markdown that docs/ uses, as man(7): headings, paragraphs, lists, indented code and tables.
# A table's row becomes a tagged paragraph, which reads well at any width.

function replace(text, old, new,    at, out) {
    while ((at = index(text, old)) > 0) {
        out = out substr(text, 1, at - 1) new
        text = substr(text, at + length(old))
    }
    return out text
}

function literal(text) {
    text = replace(replace(text, "\\", "\\e"), "-", "\\-")
    return replace(replace(text, "'", "\\(aq"), "^", "\\(ha")
}

# Puts what lies between two marks in bold.
function embolden(text, pattern, width) {
    while (match(text, pattern))
        text = substr(text, 1, RSTART - 1) "\\fB" substr(text, RSTART + width, RLENGTH - 2 * width) \
            "\\fR" substr(text, RSTART + RLENGTH)
    return text
}

function unlink(text,    start, end, label, target) {
    while (match(text, /\[[^]]*\]\([^)]*\)/)) {
        start = RSTART
        end = RSTART + RLENGTH
        label = substr(text, start + 1, RLENGTH - 2)
        target = substr(label, index(label, "](") + 2)
        label = substr(label, 1, index(label, "](") - 1)
        sub(/#.*/, "", target)
        text = substr(text, 1, start - 1) label (target != "" ? " (" target ")" : "") substr(text, end)
    }
    return text
}

function prose(text) {
    return "\\&" embolden(embolden(literal(unlink(text)), "`[^`]+`", 1), "[*][*][^*]+[*][*]", 2)
}

function enter(kind) {
    if (block == "code" && kind != "code")
        print ".EE\n.RE"
    if (kind != block && kind == "code")
        print ".PP\n.RS 4\n.EX"
    if (kind != block && kind == "text" && !after_heading)
        print ".PP"
    if (kind != "")
        after_heading = 0
    block = kind
}

function split_row(line, cells,    count, i) {
    count = split(replace(line, "\\|", "\001"), cells, "|")
    for (i = 2; i < count; i++) {
        gsub(/^ +| +$/, "", cells[i])
        cells[i] = replace(cells[i], "\001", "|")
    }
    return count - 1
}

# A column without a title holds marks. The others, but for the last, go under their titles.
function row(line,    cells, last, i, tag, notes) {
    last = split_row(line, cells)
    tag = cells[2]
    for (i = 3; i < last; i++) {
        if (cells[i] != "" && titles[i] == "")
            tag = tag " [" cells[i] "]"
        else if (cells[i] != "")
            notes = notes " (" (cells[i] ~ /^required/ ? "" : tolower(titles[i]) ": ") cells[i] ")"
    }
    print ".TP\n" prose(tag notes) "\n" prose(cells[last])
}

BEGIN { print ".nr HY 0\n.nh\n.ad l" }

/^$/ { enter(""); next }
/^###? / {
    enter("")
    title = substr($0, index($0, " ") + 1)
    print /^###/ ? ".SS \"" literal(title) "\"" : ".SH \"" toupper(title) "\""
    after_heading = 1
    next
}
title == "Name" { sub(/ - /, " \\- "); print; next }
/^    / { enter("code"); print "\\&" literal(substr($0, 5)); next }
/^\|---/ { next }
/^\|/ && block != "table" { enter("table"); split_row($0, titles); next }
/^\|/ { row($0); next }
/^- / { enter("item"); print ".IP \\(bu 2\n" prose(substr($0, 3)); next }
/^  / && block == "item" { print prose(substr($0, 3)); next }
{ enter("text"); print prose($0) }

END { enter("") }
