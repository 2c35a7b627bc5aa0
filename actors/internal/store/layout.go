package store

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"slices"
)

// A file of format 1 is JSON lines: a header, then the records in order of key.
type (
	header struct {
		Format int    `json:"pgbeamd_store"`
		SHA256 string `json:"sha256"` // of all that follows the header's line
	}

	record struct {
		Project  string `json:"project"`
		Shape    string `json:"shape,omitempty"`
		Document string `json:"document"`
	}
)

func checksum(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}

// encode returns a file's content, and its checksum.
func encode(records map[Key]string) (content []byte, sum string) {
	var head, body bytes.Buffer
	lines := json.NewEncoder(&body)
	byKey := func(a, b Key) int { return cmp.Or(cmp.Compare(a.Project, b.Project), cmp.Compare(a.Shape, b.Shape)) }
	for _, key := range slices.SortedFunc(maps.Keys(records), byKey) {
		_ = lines.Encode(record{key.Project, key.Shape, records[key]}) // strings into a buffer cannot fail
	}
	sum = checksum(body.Bytes())
	_ = json.NewEncoder(&head).Encode(header{Format, sum})
	return append(head.Bytes(), body.Bytes()...), sum
}

// decode checks a file's content and reads it. The checksum serves as revision,
// so known is returned if that is what the file still holds.
func decode(content []byte, known *Snapshot) (*Snapshot, error) {
	line, body, whole := bytes.Cut(content, []byte{'\n'})
	var h header
	switch {
	case !whole || json.Unmarshal(line, &h) != nil || h.Format == 0:
		return nil, errors.New("it has no header")
	case h.Format != Format:
		return nil, formatError{h.Format}
	case h.SHA256 != checksum(body):
		return nil, errors.New("its checksum is wrong")
	case known != nil && known.Revision == h.SHA256:
		return known, nil
	}
	snapshot := &Snapshot{Revision: h.SHA256, Records: map[Key]string{}}
	for line := range bytes.Lines(body) {
		var r record
		if err := json.Unmarshal(line, &r); err != nil {
			return nil, errors.New("a record is malformed")
		}
		snapshot.Records[Key{r.Project, r.Shape}] = r.Document
	}
	return snapshot, nil
}
