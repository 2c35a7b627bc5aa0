package channels

import (
	"encoding/binary"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	"golang.org/x/text/encoding/unicode"

	"github.com/pgbeamd/pgbeamd/wire"
)

const codeUntranslatable = "22P05"

// encodings are by PostgreSQL's names for them.
var encodings = map[string]encoding.Encoding{
	"UTF8": unicode.UTF8, "KOI8R": charmap.KOI8R, "KOI8U": charmap.KOI8U,
	"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN3": charmap.ISO8859_3,
	"LATIN4": charmap.ISO8859_4, "LATIN5": charmap.ISO8859_9, "LATIN6": charmap.ISO8859_10,
	"LATIN7": charmap.ISO8859_13, "LATIN8": charmap.ISO8859_14, "LATIN9": charmap.ISO8859_15,
	"LATIN10": charmap.ISO8859_16, "ISO_8859_5": charmap.ISO8859_5, "ISO_8859_6": charmap.ISO8859_6,
	"ISO_8859_7": charmap.ISO8859_7, "ISO_8859_8": charmap.ISO8859_8,
	"WIN866": charmap.CodePage866, "WIN874": charmap.Windows874, "WIN1250": charmap.Windows1250,
	"WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252, "WIN1253": charmap.Windows1253,
	"WIN1254": charmap.Windows1254, "WIN1255": charmap.Windows1255, "WIN1256": charmap.Windows1256,
	"WIN1257": charmap.Windows1257, "WIN1258": charmap.Windows1258,
	"SJIS": japanese.ShiftJIS, "EUC_JP": japanese.EUCJP, "EUC_KR": korean.EUCKR, "UHC": korean.EUCKR,
	"GBK": simplifiedchinese.GBK, "EUC_CN": simplifiedchinese.GBK, "GB18030": simplifiedchinese.GB18030,
	"BIG5": traditionalchinese.Big5,
}

// Convert does to text what a server does between its encoding and a client's.
// One connection listens for all clients, so no server can do it for us.
func Convert(text, from, to string) (string, *wire.Error) {
	if from == to || from == "SQL_ASCII" || to == "SQL_ASCII" ||
		!strings.ContainsFunc(text, func(r rune) bool { return r >= 0x80 }) {
		return text, nil
	}
	if source, target := encodings[from], encodings[to]; source != nil && target != nil {
		if decoded, err := source.NewDecoder().String(text); err == nil {
			if encoded, err := target.NewEncoder().String(decoded); err == nil {
				return encoded, nil
			}
		}
	}
	return "", wire.Errorf(codeUntranslatable, "a notification in encoding %q has no equivalent in encoding %q", from, to)
}

// Append appends n as a NotificationResponse in the client's encoding.
func (n Notification) Append(dst []byte, server, client string) ([]byte, *wire.Error) {
	text, err := Convert(n.Channel+"\x00"+n.Payload+"\x00", server, client)
	if err != nil {
		return dst, err
	}
	dst = binary.BigEndian.AppendUint32(wire.AppendHeader(dst, 'A', 4+len(text)), n.PID)
	return append(dst, text...), nil
}
