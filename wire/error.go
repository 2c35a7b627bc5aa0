package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Severities, as PostgreSQL spells them whatever its language.
const (
	SeverityFatal   = "FATAL"
	SeverityError   = "ERROR"
	SeverityWarning = "WARNING"
	SeverityNotice  = "NOTICE"
)

// Error is an ErrorResponse or a NoticeResponse, ours or a server's. Treat one
// that you did not make as read-only: it may be on its way to many clients.
type Error struct {
	Severity string // not translated; empty means ERROR
	Code     string // SQLSTATE
	Message  string
	Detail   string
	Hint     string
	Position int // in the query, counting characters from 1; 0 for none

	translated string // the server's own word for Severity
	others     string // the server's remaining fields, still encoded
	cause      error
}

// Errorf makes an error of severity ERROR. A %w verb records its cause.
func Errorf(code, format string, a ...any) *Error {
	err := fmt.Errorf(format, a...)
	return &Error{Severity: SeverityError, Code: code, Message: err.Error(), cause: errors.Unwrap(err)}
}

// AsError returns the *Error in err's chain, and Unavailable(err) if there is
// none. It returns nil for nil.
func AsError(err error) *Error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return Unavailable(err)
}

// ParseError decodes the body of an ErrorResponse or a NoticeResponse. The
// result keeps every field and does not borrow body.
func ParseError(body []byte) (*Error, error) {
	var e Error
	var others []byte
	for len(body) > 1 && body[0] != 0 {
		value, rest, ok := bytes.Cut(body[1:], []byte{0})
		if !ok {
			break
		}
		if !e.setField(body[0], string(value)) {
			others = append(others, body[:len(value)+2]...)
		}
		body = rest
	}
	if len(body) != 1 || body[0] != 0 {
		return nil, ProtocolViolation("malformed error or notice message")
	}
	if e.Severity == "" {
		e.Severity = e.translated
	}
	if e.translated == e.Severity {
		e.translated = ""
	}
	e.others = string(others)
	return &e, nil
}

func (e *Error) setField(tag byte, value string) bool {
	switch tag {
	case 'S':
		e.translated = value
	case 'V':
		e.Severity = value
	case 'C':
		e.Code = value
	case 'M':
		e.Message = value
	case 'D':
		e.Detail = value
	case 'H':
		e.Hint = value
	case 'P':
		position, err := strconv.Atoi(value)
		if err != nil || position <= 0 {
			return false
		}
		e.Position = position
	default:
		return false
	}
	return true
}

// Field returns one of a server's fields that Error has no name for, by its
// tag in the protocol: 'W' is the context and 'n' the constraint, for example.
func (e *Error) Field(tag byte) string {
	for field := range strings.SplitSeq(e.others, "\x00") {
		if field != "" && field[0] == tag {
			return field[1:]
		}
	}
	return ""
}

// Error gives the message and the SQLSTATE. It leaves out the detail, which
// may quote a user's data.
func (e *Error) Error() string { return e.Message + " (SQLSTATE " + e.Code + ")" }

// Unwrap returns the Go error behind one of our own errors, if there is one.
func (e *Error) Unwrap() error { return e.cause }

// IsFatal reports whether the connection ends after this error.
func (e *Error) IsFatal() bool { return e.Severity == SeverityFatal || e.Severity == "PANIC" }

// Fatal returns a copy that tells the client that its connection is over.
func (e *Error) Fatal() *Error { return e.withSeverity(SeverityFatal) }

// NonFatal returns a copy that fails only the client's request.
func (e *Error) NonFatal() *Error { return e.withSeverity(SeverityError) }

// WithHint returns a copy that carries hint.
func (e *Error) WithHint(hint string) *Error {
	c := *e
	c.Hint = hint
	return &c
}

func (e *Error) withSeverity(severity string) *Error {
	c := *e
	if c.Severity != severity {
		c.Severity, c.translated = severity, ""
	}
	return &c
}

// Append encodes e with its fields in PostgreSQL's order: as an ErrorResponse
// from ERROR upwards, and as a NoticeResponse below.
func (e *Error) Append(dst []byte) []byte {
	severity, kind := e.Severity, byte('E')
	switch severity {
	case "":
		severity = SeverityError
	case SeverityWarning, SeverityNotice, "INFO", "LOG", "DEBUG":
		kind = 'N'
	}
	shown := severity
	if e.translated != "" {
		shown = e.translated
	}
	start := len(dst) + 1
	dst = append(dst, kind, 0, 0, 0, 0)
	dst = appendField(dst, 'S', shown)
	dst = appendField(dst, 'V', severity)
	dst = appendField(dst, 'C', e.Code)
	dst = appendField(dst, 'M', e.Message)
	if e.Detail != "" {
		dst = appendField(dst, 'D', e.Detail)
	}
	if e.Hint != "" {
		dst = appendField(dst, 'H', e.Hint)
	}
	if e.Position > 0 {
		dst = appendField(dst, 'P', strconv.Itoa(e.Position))
	}
	dst = append(append(dst, e.others...), 0)
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start))
	return dst
}

// appendField drops zero bytes from value, where one would begin a new field.
func appendField(dst []byte, tag byte, value string) []byte {
	dst = append(dst, tag)
	dst = append(dst, strings.ReplaceAll(value, "\x00", "")...)
	return append(dst, 0)
}
