package store

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(t testing.TB, s Store, changes Changes) *Snapshot {
	t.Helper()
	snapshot, err := s.Update(t.Context(), func(*Snapshot) (Changes, error) { return changes, nil })
	must(t, err)
	return snapshot
}

func wantRecords(t *testing.T, s Store, want map[Key]string) {
	t.Helper()
	snapshot, err := s.Load(t.Context())
	if must(t, err); !maps.Equal(snapshot.Records, want) {
		t.Fatalf("the store holds %v, want %v", snapshot.Records, want)
	}
}

func newFile(t testing.TB) *File { return NewFile(filepath.Join(t.TempDir(), "store.jsonl")) }

// testShared checks what every Store promises, on stores that share their content.
func testShared(t *testing.T, open func() Store) {
	a, b := open(), open()
	wantRecords(t, a, nil)
	put(t, a, Changes{{"shop", ""}: "1", {"shop", "ab"}: "2"})
	put(t, b, Changes{{"shop", "ab"}: "", {"blog", ""}: "it's größer"})
	want := map[Key]string{{"shop", ""}: "1", {"blog", ""}: "it's größer"}
	wantRecords(t, a, want)

	refusal := errors.New("no")
	if _, err := a.Update(t.Context(), func(*Snapshot) (Changes, error) { return Changes{{"x", ""}: "1"}, refusal }); err != refusal {
		t.Fatalf("a refused plan gave %v", err)
	}
	wantRecords(t, b, want)

	const rounds = 10
	counter := Key{"counter", ""}
	var writers sync.WaitGroup
	for _, s := range []Store{a, b} {
		writers.Go(func() {
			for range rounds {
				_, err := s.Update(t.Context(), func(now *Snapshot) (Changes, error) { return Changes{counter: now.Records[counter] + "x"}, nil })
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	want[counter] = strings.Repeat("x", 2*rounds)
	wantRecords(t, a, want)
}

func TestFileIsShared(t *testing.T) {
	path := newFile(t).path
	testShared(t, func() Store { return NewFile(path) })
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
}

var sample = map[Key]string{{"shop", ""}: `{"upstream":"postgres://db.internal/shop"}`, {"shop", "ab"}: "{}"}

// refusal returns the error that content gives, and checks that it is left alone.
func refusal(t *testing.T, content []byte) string {
	t.Helper()
	file := newFile(t)
	must(t, os.WriteFile(file.path, content, 0o600))
	_, readErr := file.Load(t.Context())
	_, err := file.Update(t.Context(), func(*Snapshot) (Changes, error) { return Changes{{"new", ""}: "{}"}, nil })
	if readErr == nil || err == nil || !strings.Contains(err.Error(), file.path) {
		t.Fatalf("%q gave %v and %v", content, readErr, err)
	}
	if after, _ := os.ReadFile(file.path); !bytes.Equal(after, content) {
		t.Fatalf("%q was written to", content)
	}
	return err.Error()
}

func TestAnyDamageIsFoundAndLeftAlone(t *testing.T) {
	good, _ := encode(sample)
	for i := range good {
		refusal(t, good[:i])
		changed := bytes.Clone(good)
		changed[i] ^= 1
		refusal(t, changed)
	}
	if message := refusal(t, make([]byte, len(good))); !strings.Contains(message, "is damaged") {
		t.Error(message)
	}
}

func TestAnotherFormatIsRefused(t *testing.T) {
	if message := refusal(t, []byte(`{"pgbeamd_store":2}`+"\n")); !strings.Contains(message, "has store format 2") {
		t.Error(message)
	}
}

// A limit on the size of files cuts a write short just as a full disk does.
func TestAFailedWriteChangesNothing(t *testing.T) {
	file := newFile(t)
	put(t, file, sample)
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: limit.Max}))
	_, err := file.Update(t.Context(), func(*Snapshot) (Changes, error) { return Changes{{"big", ""}: strings.Repeat("x", 2<<20)}, nil })
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	if !errors.Is(err, syscall.EFBIG) || !strings.Contains(err.Error(), "nothing was changed") {
		t.Fatalf("got %v", err)
	}
	wantRecords(t, NewFile(file.path), sample)
	if left, _ := os.ReadDir(filepath.Dir(file.path)); len(left) != 1 {
		t.Errorf("the directory holds %v", left)
	}
}

func TestARemovedFileIsWrittenAgain(t *testing.T) {
	file := newFile(t)
	put(t, file, sample)
	must(t, os.Remove(file.path))
	put(t, file, nil)
	wantRecords(t, NewFile(file.path), sample)
}

func FuzzDecode(f *testing.F) {
	good, _ := encode(sample)
	_, body, _ := bytes.Cut(good, []byte("\n"))
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		first, err := decode(append([]byte(`{"pgbeamd_store":1,"sha256":"`+checksum(body)+`"}`+"\n"), body...), nil)
		if err != nil {
			return
		}
		content, _ := encode(first.Records)
		if second, err := decode(content, nil); err != nil || !maps.Equal(first.Records, second.Records) {
			t.Fatalf("%v came back as %v, %v", first, second, err)
		}
	})
}
