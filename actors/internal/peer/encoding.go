package peer

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
)

// maxMessage bounds a greeting, a standing, a stream's header and a call's reply.
const maxMessage = 16 << 20

// appendMessage adds body behind its length.
func appendMessage(dst, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(body))), body...)
}

// readMessage reads nothing past the message, and allocates only as bytes arrive.
func readMessage(r io.Reader) ([]byte, error) {
	var length [4]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(length[:]))
	if size > maxMessage {
		return nil, tooLarge(size)
	}
	body, err := io.ReadAll(io.LimitReader(r, size))
	if err == nil && int64(len(body)) < size {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}

func tooLarge(size int64) error {
	return fmt.Errorf("a message of %d bytes between nodes is over the limit of %d", size, maxMessage)
}

func writeJSON(w io.Writer, message any) error {
	body, err := json.Marshal(message)
	if err == nil {
		_, err = w.Write(appendMessage(nil, body))
	}
	return err
}

func readJSON(r io.Reader, message any) error {
	body, err := readMessage(r)
	if err != nil {
		return err
	}
	return json.Unmarshal(body, message)
}
