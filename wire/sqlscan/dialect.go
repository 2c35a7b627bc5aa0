package sqlscan

import "unicode/utf8"

// Dialect holds the settings that change how text splits into characters and
// tokens. The zero value is PostgreSQL's default: UTF8 with standard-conforming strings.
type Dialect struct {
	encoding    encoding
	backslashes bool // a backslash escapes in ordinary strings too
}

// encoding is a family of client encodings whose characters have the same lengths.
type encoding uint8

const (
	utf8Encoding encoding = iota
	singleByte
	euc
	eucTaiwan
	mule

	// In these the second byte of a character can look like ASCII.
	doubleByte
	gb18030 // its long form reads as two pairs
	shiftJIS
)

// DialectOf returns the dialect for a session's client_encoding, spelled as
// ParameterStatus reports it, and its standard_conforming_strings.
func DialectOf(clientEncoding string, standardConformingStrings bool) Dialect {
	d := Dialect{backslashes: !standardConformingStrings}
	switch clientEncoding {
	case "", "UTF8", "UNICODE":
	case "EUC_JP", "EUC_JIS_2004", "EUC_CN", "EUC_KR":
		d.encoding = euc
	case "EUC_TW":
		d.encoding = eucTaiwan
	case "MULE_INTERNAL":
		d.encoding = mule
	case "BIG5", "GBK", "UHC", "JOHAB":
		d.encoding = doubleByte
	case "GB18030":
		d.encoding = gb18030
	case "SJIS", "SHIFT_JIS_2004":
		d.encoding = shiftJIS
	default:
		d.encoding = singleByte
	}
	return d
}

// Chars returns the number of characters in text. Error positions count characters.
func (d Dialect) Chars(text []byte) int {
	n := 0
	for i := 0; i < len(text); i += d.charLength(text[i:]) {
		n++
	}
	return n
}

// charLength returns the length of the first character of text, which may be cut short.
func (d Dialect) charLength(text []byte) int {
	switch c, e := text[0], d.encoding; {
	case c < 0x80, e == singleByte, e == shiftJIS && !d.leads(c):
		return 1
	case e == utf8Encoding:
		_, n := utf8.DecodeRune(text)
		return n
	case e == gb18030 && len(text) > 1 && isDigit(text[1]), e == eucTaiwan && c == 0x8e, e == mule && c >= 0x9c:
		return 4
	case (e == euc || e == eucTaiwan) && c == 0x8f, e == mule && c >= 0x90:
		return 3
	}
	return 2
}

// leads reports whether the byte after c belongs to c even if it looks like ASCII.
func (d Dialect) leads(c byte) bool {
	return c >= 0x80 && d.encoding >= doubleByte && (d.encoding != shiftJIS || c < 0xa1 || c > 0xdf)
}
