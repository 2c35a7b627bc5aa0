package store

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
	"go.etcd.io/bbolt"
)

// The layout of a file of format 1. A record's key is PROJECT/SHAPE, with an
// empty SHAPE for the project itself.
var (
	metaBucket    = []byte("meta")
	recordsBucket = []byte("records")

	formatKey   = []byte("format")
	revisionKey = []byte("revision")
	digestKey   = []byte("digest")
)

// digest covers every record, since bbolt checksums only its headers.
func (s *Snapshot) digest() string {
	var sum uint64
	for key, document := range s.Records {
		sum += xxh3.HashStringSeed(document, xxh3.HashStringSeed(key.Shape, xxh3.HashString(key.Project)))
	}
	return strconv.FormatUint(sum, 16)
}

func (f *File) read(tx *bbolt.Tx) (*Snapshot, error) {
	if info, err := os.Stat(f.path); err == nil && info.Size() < tx.Size() {
		return nil, f.damaged("the file is cut short")
	}
	meta, records := tx.Bucket(metaBucket), tx.Bucket(recordsBucket)
	if meta == nil {
		return nil, f.damaged("it has no header")
	}
	format, err := strconv.Atoi(string(meta.Get(formatKey)))
	if err == nil && format != Format {
		return nil, formatError{f.path, format}
	}
	if err != nil || records == nil {
		return nil, f.damaged("its header is incomplete")
	}
	snapshot := &Snapshot{Revision: string(meta.Get(revisionKey)), Records: map[Key]string{}}
	cursor := records.Cursor()
	for key, document := cursor.First(); key != nil; key, document = cursor.Next() {
		if len(key)+len(document) > int(tx.Size()) {
			return nil, f.damaged("a record is longer than the file")
		}
		project, shape, _ := strings.Cut(string(key), "/")
		snapshot.Records[Key{project, shape}] = string(document)
	}
	if snapshot.digest() != string(meta.Get(digestKey)) {
		return nil, f.damaged("its checksum is wrong")
	}
	// Check finds a wrong free list, by which a write would land on live pages.
	for fault := range tx.Check() {
		err = f.damaged(fault)
	}
	return snapshot, err
}

func write(tx *bbolt.Tx, changes Changes, next *Snapshot) error {
	meta, err := tx.CreateBucketIfNotExists(metaBucket)
	if err != nil {
		return err
	}
	records, err := tx.CreateBucketIfNotExists(recordsBucket)
	if err != nil {
		return err
	}
	for key, document := range changes {
		name := []byte(key.Project + "/" + key.Shape)
		if document == "" {
			err = records.Delete(name)
		} else {
			err = records.Put(name, []byte(document))
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(
		meta.Put(formatKey, []byte(strconv.Itoa(Format))),
		meta.Put(revisionKey, []byte(next.Revision)),
		meta.Put(digestKey, []byte(next.digest())),
	)
}
