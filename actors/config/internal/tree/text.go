package tree

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var byteOrderMark = []byte("\uFEFF")

// Text turns a file as an editor saved it into UTF-8 with LF line ends and no
// byte-order mark. A legacy code page cannot be told from another, so such
// bytes are left for the parser: harmless in a comment, an error elsewhere.
func Text(data []byte) []byte {
	data = toUTF8(data)
	for bytes.HasPrefix(data, byteOrderMark) {
		data = data[len(byteOrderMark):]
	}
	data = bytes.TrimSuffix(data, []byte{0x1a}) // DOS end of file
	if bytes.IndexByte(data, '\r') >= 0 {
		for _, end := range []string{"\r\r\n", "\r\n", "\r"} {
			data = bytes.ReplaceAll(data, []byte(end), []byte{'\n'})
		}
	}
	if !utf8.Valid(data) {
		data = dropInvalidComments(data)
	}
	return data
}

// toUTF8 goes by the byte-order mark, or else by the zero bytes that the first
// character, which is ASCII in any valid document, has in a wide encoding.
func toUTF8(data []byte) []byte {
	if len(data) < 2 {
		return data
	}
	var decoded []byte
	var err error
	switch head := string(data[:min(4, len(data))]); {
	case head == "\xff\xfe\x00\x00":
		decoded, err = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM).NewDecoder().Bytes(data)
	case head == "\x00\x00\xfe\xff":
		decoded, err = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM).NewDecoder().Bytes(data)
	case head[:2] == "\xff\xfe", head[0] != 0 && head[1] == 0:
		decoded, err = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	case head[:2] == "\xfe\xff", head[0] == 0 && head[1] != 0:
		decoded, err = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	default:
		return data
	}
	if err != nil {
		return data
	}
	return decoded
}

// dropInvalidComments empties whole-line comments that are not UTF-8. With a
// multi-line string about, such a line may be data, and nothing is touched.
func dropInvalidComments(data []byte) []byte {
	if bytes.Contains(data, []byte(`"""`)) || bytes.Contains(data, []byte("'''")) {
		return data
	}
	lines := bytes.Split(data, []byte{'\n'})
	for i, line := range lines {
		if !utf8.Valid(line) && bytes.HasPrefix(bytes.TrimSpace(line), []byte{'#'}) {
			lines[i] = nil
		}
	}
	return bytes.Join(lines, []byte{'\n'})
}
