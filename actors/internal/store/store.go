// Package store keeps the projects and cache rules made through the admin API:
// in a file, or in a PostgreSQL database that a fleet shares.
//
// A store holds JSON documents and does not read them. It belongs to one
// goroutine at a time; Follow may run beside that.
package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
)

// Format is the version of the stored layout. A store of another format is
// neither read nor written.
const Format = 1

// ErrUnavailable is wrapped by errors that may pass: the control database is
// down, or another process holds the file.
var ErrUnavailable = errors.New("the store is unavailable")

// Key names a project's document or, with a Shape, one of its rules.
type Key struct{ Project, Shape string }

// Snapshot is the whole content at one moment. It is immutable.
type Snapshot struct {
	// Revision is no counter, so that a store restored from a backup or made anew
	// is never mistaken for the one last seen. It is "" before the first write.
	Revision string
	Records  map[Key]string
}

// Changes are written together or not at all. An empty document deletes.
type Changes map[Key]string

// Plan decides what to write, given the content that no other writer can change
// meanwhile. Its error is returned as it is.
type Plan func(*Snapshot) (Changes, error)

// Store is durable storage.
type Store interface {
	// Load returns the current content.
	Load(context.Context) (*Snapshot, error)
	// Update returns the new content once it is durable.
	Update(context.Context, Plan) (*Snapshot, error)
	// Follow calls changed whenever Load may have something new to say, a
	// failure included, until ctx ends.
	Follow(ctx context.Context, changed func())
	// Close releases what the store holds.
	Close()
}

// With returns the content after changes, under a new revision.
func (s *Snapshot) With(changes Changes) *Snapshot {
	next := &Snapshot{Revision: rand.Text(), Records: make(map[Key]string, len(s.Records)+len(changes))}
	maps.Copy(next.Records, s.Records)
	for key, document := range changes {
		if next.Records[key] = document; document == "" {
			delete(next.Records, key)
		}
	}
	return next
}

// changesTo returns what turns s into target.
func (s *Snapshot) changesTo(target *Snapshot) Changes {
	changes := Changes{}
	for key := range s.Records {
		if _, kept := target.Records[key]; !kept {
			changes[key] = ""
		}
	}
	for key, document := range target.Records {
		if s.Records[key] != document {
			changes[key] = document
		}
	}
	return changes
}

// formatError is the format that was found in place of ours.
type formatError struct{ found int }

func (e formatError) Error() string {
	return fmt.Sprintf("has store format %d and this pgbeamd reads format %d; run the release that wrote it", e.found, Format)
}
