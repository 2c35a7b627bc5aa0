package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// readStep is the most that ReadMessage allocates ahead of the bytes that have
// arrived, so that a length alone claims little memory.
const readStep = 16 << 10

// ReadMessage blocks until it has read one message whose body has at most limit
// bytes, and reads nothing behind it. The body is the caller's. An impossible
// or excessive length is an *Error with code 08P01.
func ReadMessage(r io.Reader, limit int) (kind byte, body []byte, err error) {
	var header [5]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	size := int(int32(binary.BigEndian.Uint32(header[1:]))) - 4
	if size < 0 || size > limit {
		e := ProtocolViolation("invalid message length")
		e.Detail = fmt.Sprintf("A message of type %q claims %d bytes, and the limit is %d.", header[0], size, limit)
		return 0, nil, e
	}
	for len(body) < size {
		have := len(body)
		step := min(size-have, max(have, readStep))
		body = slices.Grow(body, step)[:have+step]
		if _, err := io.ReadFull(r, body[have:]); errors.Is(err, io.EOF) {
			return 0, nil, io.ErrUnexpectedEOF
		} else if err != nil {
			return 0, nil, err
		}
	}
	return header[0], body, nil
}

// ParseDataRow splits the body of a DataRow into its values. NULL is nil.
func ParseDataRow(body []byte) ([][]byte, error) {
	if len(body) < 2 {
		return nil, malformedRow()
	}
	count, body := int(binary.BigEndian.Uint16(body)), body[2:]
	if count > len(body)/4 {
		return nil, malformedRow()
	}
	values := make([][]byte, count)
	for i := range values {
		if len(body) < 4 {
			return nil, malformedRow()
		}
		size := int(int32(binary.BigEndian.Uint32(body)))
		body = body[4:]
		if size < -1 || size > len(body) {
			return nil, malformedRow()
		}
		if size >= 0 {
			values[i], body = body[:size:size], body[size:]
		}
	}
	if len(body) != 0 {
		return nil, malformedRow()
	}
	return values, nil
}

func malformedRow() error { return ProtocolViolation("malformed DataRow message") }

// ParseParameterStatus splits the body of a ParameterStatus.
func ParseParameterStatus(body []byte) (name, value []byte, err error) {
	name, rest, _ := bytes.Cut(body, []byte{0})
	value, rest, ok := bytes.Cut(rest, []byte{0})
	if !ok || len(rest) != 0 {
		return nil, nil, ProtocolViolation("malformed ParameterStatus message")
	}
	return name, value, nil
}
