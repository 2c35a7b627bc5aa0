package store

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func newPostgres(t *testing.T, url string) *Postgres {
	p, err := NewPostgres(url+"&connect_timeout=30", newFile(t), zerolog.New(t.Output()))
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

func TestPostgresIsShared(t *testing.T) {
	pg := localpg.Shared(t)
	url := pg.URL("app", pg.Database(t))
	testShared(t, func() Store { return newPostgres(t, url) })
}

func TestPostgresIsFollowedThroughARestart(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{})
	url := pg.URL("app", pg.Database(t))
	writer, follower := newPostgres(t, url), newPostgres(t, url)
	changed := make(chan struct{}, 1000)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	go follower.Follow(ctx, func() { changed <- struct{}{} })
	await := func(what string, done func(*Snapshot, error) bool) {
		t.Helper()
		for {
			select {
			case <-changed:
			case <-ctx.Done():
				t.Fatal("never heard of", what)
			}
			if done(follower.Load(ctx)) {
				return
			}
		}
	}

	first := put(t, writer, Changes{{"a", ""}: "1"})
	await("the first write", func(s *Snapshot, err error) bool { return err == nil && s.Revision == first.Revision })

	must(t, pg.Stop(ctx))
	await("the stop", func(_ *Snapshot, err error) bool { return errors.Is(err, ErrUnavailable) })
	wantRecords(t, follower.local, first.Records)

	must(t, pg.Start(ctx))
	second := put(t, writer, Changes{{"a", ""}: "", {"b", ""}: "2"})
	await("the second write", func(s *Snapshot, err error) bool { return err == nil && s.Revision == second.Revision })
	wantRecords(t, follower.local, second.Records)
}

func TestPostgresOfAnotherFormatIsRefused(t *testing.T) {
	pg := localpg.Shared(t)
	database := pg.Database(t)
	p := newPostgres(t, pg.URL("app", database))
	put(t, p, Changes{{"a", ""}: "1"})
	pg.SQL(t, database, "UPDATE pgbeamd_store SET format = 2")
	_, err := p.Update(t.Context(), func(*Snapshot) (Changes, error) { return Changes{{"a", ""}: ""}, nil })
	if err == nil || !strings.Contains(err.Error(), "has store format 2") {
		t.Errorf("got %v", err)
	}
	if count := pg.Value(t, database, "SELECT count(*) FROM pgbeamd_records"); count != "1" {
		t.Errorf("%s records are left", count)
	}
}

func TestBadControlURLIsNotQuoted(t *testing.T) {
	_, err := NewPostgres("postgres://u:hunter2 %@[/x", newFile(t), zerolog.Nop())
	if err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}
