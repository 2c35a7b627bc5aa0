package peer

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
)

// maxFrame bounds a greeting, a standing, a stream's header and a call's reply.
const maxFrame = 16 << 20

// appendFrame adds body behind its length.
func appendFrame(dst, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(body))), body...)
}

// readFrame reads nothing past the frame, and allocates only as bytes arrive.
func readFrame(r io.Reader) ([]byte, error) {
	var length [4]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(length[:]))
	if size > maxFrame {
		return nil, tooLarge(size)
	}
	body, err := io.ReadAll(io.LimitReader(r, size))
	if err == nil && int64(len(body)) < size {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}

func tooLarge(size int64) error {
	return fmt.Errorf("a message of %d bytes between nodes is over the limit of %d", size, maxFrame)
}

func writeJSON(w io.Writer, message any) error {
	body, err := json.Marshal(message)
	if err == nil {
		_, err = w.Write(appendFrame(nil, body))
	}
	return err
}

func readJSON(r io.Reader, message any) error {
	body, err := readFrame(r)
	if err != nil {
		return err
	}
	return json.Unmarshal(body, message)
}
