package tree

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	leadingKey = regexp.MustCompile(`^\s*([\w.-]+)\s*[=:]`)

	// mistakes are the usual ways to mistype a line, most telling first.
	mistakes = []struct {
		line   *regexp.Regexp
		advice string
	}{
		{regexp.MustCompile(`[“”„‘’«»]`), `curly quotes; use straight ones (")`},
		{regexp.MustCompile(`[\x{A0}\x{200B}\x{202F}\x{3000}\x{FEFF}]`), "an invisible or non-breaking space; type the line again"},
		{regexp.MustCompile("^\\s*```"), "a Markdown fence; remove this line and its partner"},
		{regexp.MustCompile(`^\s*(;|//|--)`), "comments begin with #"},
		{regexp.MustCompile(`^\s*\[[^\]]*$`), "the header lacks its closing ]"},
		{regexp.MustCompile(`^\s*[\w.-]+\s*:`), "write key = value, with an equals sign"},
		{regexp.MustCompile(`^\s*[\w.-]+\s*=\s*(#.*)?$`), "the value is missing"},
		{regexp.MustCompile(`(?i)^[^=]*=\s*(true|false|yes|no|on|off)\s*(#.*)?$`), "write true or false, in lower case"},
		{regexp.MustCompile(`^[^=]*=\s*[\d.]+(,\d+)+\s*(#.*)?$`), "write numbers without commas"},
		{regexp.MustCompile(`^[^=]*=\s*("[^"]*"|[\w.]+)\s*[,;]\s*(#.*)?$`), "a line ends without a comma or semicolon"},
		{regexp.MustCompile(`^[^=]*=\s*"[^"]*$`), "the closing quote is missing"},
		{regexp.MustCompile(`^[^=]*=\s*"[^"]*\\`), `a backslash in "double quotes" must be doubled; or use 'single quotes'`},
		{regexp.MustCompile(`^[^=]*=\s*[^\s"'\[{]`), `text, durations and sizes go in "quotes"`},
	}
)

// explain words the parser's complaint for the person who typed the line. The
// line itself is never quoted, since it may hold a password.
func explain(document []byte, offset int, complaint string) *SyntaxError {
	offset = min(max(offset, 0), len(bytes.TrimRight(document, "\n")))
	start := bytes.LastIndexByte(document[:offset], '\n') + 1
	line, _, _ := strings.Cut(string(document[start:]), "\n")
	fault := &SyntaxError{Offset: offset, Message: "not valid TOML: " + complaint}
	if match := leadingKey.FindStringSubmatch(line); match != nil {
		fault.Key = match[1]
	}
	if !utf8.ValidString(line) {
		fault.Message = "this line is not UTF-8; save the file as UTF-8"
		return fault
	}
	if strings.Contains(complaint, "array") || strings.Contains(complaint, "']'") && fault.Key != "" {
		fault.Message += "; check the commas and the closing ] of the list on or above this line"
		return fault
	}
	for _, mistake := range mistakes {
		if mistake.line.MatchString(line) {
			fault.Message = "not valid TOML: " + mistake.advice
			break
		}
	}
	return fault
}
