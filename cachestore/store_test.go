package cachestore

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

var minute = Freshness{MaxAge: time.Minute}

func open(tb testing.TB) *Store {
	tb.Helper()
	s, err := Open(Options{Memory: 256 << 20, MaxResult: 8 << 20})
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func shop(s *Store) *Space { return s.Space(SpaceOptions{Project: "shop", Source: "db"}) }

// put stores an entry named after its tables, and returns whether it is still a hit.
func put(s *Space, tables ...uint64) (alive func() bool) {
	key := s.Key("app", fmt.Append(nil, tables))
	s.Begin(key, tables).Put([]byte("rows"), minute)
	return func() bool { return s.Get(nil, key, minute).State == Fresh }
}

func TestKeysDifferInEveryPart(t *testing.T) {
	store := open(t)
	s, a, b, long := shop(store), []byte("a"), []byte("b"), make([]byte, 1000)
	keys := []Key{
		s.Key("u", a, b), s.Key("v", a, b), s.Key("u", b, a), s.Key("u", []byte("ab")),
		s.Key("ua", b), s.Key("u", a, b, nil), s.Key("u", nil, a, b),
		s.Key("u", a, long, b), s.Key("u", b, long, b), s.Key("u", a, long, a), s.Key("u", a, long[1:], b),
		store.Space(SpaceOptions{Project: "blog", Source: "db"}).Key("u", a, b),
		store.Space(SpaceOptions{Project: "shop", Source: "moved"}).Key("u", a, b),
		store.Space(SpaceOptions{Project: "shop", Source: "db", Variant: "x"}).Key("u", a, b),
	}
	for i, key := range keys {
		if first := slices.Index(keys, key); first != i {
			t.Errorf("keys %d and %d are equal", first, i)
		}
	}
	if shop(open(t)).Key("u", a, b) != keys[0] {
		t.Error("two nodes derive different keys")
	}
}

func TestAges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, f := shop(open(t)), Freshness{MaxAge: 400 * time.Millisecond, SWR: 2 * time.Second}
		quiet, popular := Key{1}, Key{2}
		s.Begin(quiet, nil).Put([]byte("rows"), f)
		s.Begin(popular, nil).Put([]byte("rows"), f)
		start := time.Now()
		for _, step := range []struct {
			ms      int
			key     Key
			f       Freshness
			state   State
			refresh bool
		}{
			{0, popular, f, Fresh, false},
			{100, popular, f, Fresh, false},
			{300, popular, f, Fresh, false},
			{301, popular, f, Fresh, true},
			{302, popular, f, Fresh, false},
			{303, quiet, Freshness{MaxAge: 300 * time.Millisecond}, Miss, false},
			{399, quiet, f, Fresh, false},
			{400, quiet, f, Stale, true},
			{1300, quiet, f, Stale, false},
			{1400, quiet, f, Stale, true},
			{2399, quiet, minute, Fresh, false},
			{2400, quiet, minute, Miss, false},
			{2400, popular, f, Miss, false},
		} {
			age := time.Duration(step.ms) * time.Millisecond
			time.Sleep(time.Until(start.Add(age)))
			hit := s.Get(nil, step.key, step.f)
			if hit.State != step.state || hit.Refresh != step.refresh || hit.State != Miss && hit.Age != age {
				t.Errorf("at %v: %+v", age, hit)
			}
		}
	})
}

func TestInvalidationEndsExactlyItsReaders(t *testing.T) {
	s, random := shop(open(t)), rand.New(rand.NewPCG(4, 4))
	tables := make([]uint64, 200)
	for i := range tables {
		tables[i] = random.Uint64()
	}
	pick := func() uint64 { return tables[random.IntN(len(tables))] }
	for range 2000 {
		read, written := []uint64{pick(), pick(), pick()}, []uint64{pick(), pick()}
		alive := put(s, read...)
		s.Invalidate(written, false)
		if want := !slices.Contains(read, written[0]) && !slices.Contains(read, written[1]); alive() != want {
			t.Fatalf("read %x, wrote %x: alive is %v", read, written, !want)
		}
	}
	wide, constant := put(s, tables...), put(s)
	if s.Invalidate(tables[199:], false); wide() || !constant() {
		t.Error("an entry of many tables, or of none, was misjudged")
	}
	if s.Invalidate(nil, true); constant() {
		t.Error("an entry outlived the invalidation of all")
	}
}

func TestFillThatBeganBeforeAWriteIsDropped(t *testing.T) {
	s := shop(open(t))
	early := s.Begin(Key{1}, []uint64{7})
	s.Invalidate([]uint64{7}, false)
	s.Begin(Key{1}, []uint64{7}).Put([]byte("new"), minute)
	early.Put([]byte("old"), minute)
	if hit := s.Get(nil, Key{1}, minute); early.Current() || string(hit.Result) != "new" {
		t.Errorf("got %q", hit.Result)
	}
}

func TestProjectsOfOneSourceInvalidateEachOther(t *testing.T) {
	store := open(t)
	var warned []uint64
	blog := store.Space(SpaceOptions{Project: "blog", Source: "db", OnInvalidate: func(tables []uint64, _ bool) { warned = tables }})
	same := put(blog, 7)
	elsewhere := put(store.Space(SpaceOptions{Project: "wiki", Source: "other"}), 7)
	timed := put(store.Space(SpaceOptions{Project: "news"}), 7)
	shop(store).Invalidate([]uint64{7}, false)
	if same() || !elsewhere() || !timed() || !slices.Equal(warned, []uint64{7}) {
		t.Errorf("same %v, elsewhere %v, timed %v, warned of %v", same(), elsewhere(), timed(), warned)
	}
}

func TestEvictionEndsExactlyItsReaders(t *testing.T) {
	s := shop(open(t))
	reader, other := put(s, 1), put(s, 2)
	if s.Evict([]uint64{1}, false); reader() || !other() {
		t.Errorf("the reader is alive: %v; the other: %v", reader(), other())
	}
}

func TestPurgeReachesOneProject(t *testing.T) {
	store := open(t)
	timed := store.Space(SpaceOptions{Project: "shop"})
	a, b, other := put(shop(store), 1), put(timed, 2), put(store.Space(SpaceOptions{Project: "blog", Source: "db"}), 1)
	if store.Purge(t.Context(), "shop", 1); a() || !b() || !other() {
		t.Error("a purge of one table")
	}
	if store.Purge(t.Context(), "shop"); b() || !other() {
		t.Error("a purge of all")
	}
}

func TestClosingEvicts(t *testing.T) {
	store := open(t)
	s, other := shop(store), store.Space(SpaceOptions{Project: "blog"})
	alive, kept := put(s, 1), put(other, 1)
	s.Close()
	s.Close()
	resumed := shop(store)
	if alive() || !kept() || resumed.Get(nil, s.Key("app", []byte("[1]")), minute).State != Miss {
		t.Error("the wrong entries were evicted")
	}
	resumed.Close()
	other.Close()
	if status := store.Status(); status != (Status{L2: "off"}) || len(store.scopes) != 0 {
		t.Errorf("left %+v and %d scopes", status, len(store.scopes))
	}
}

func TestEndOfSuspensionEndsEntries(t *testing.T) {
	store := open(t)
	alive := put(shop(store), 1)
	store.Suspend(true)
	suspended := store.Suspended()
	if store.Suspend(false); !suspended || store.Suspended() || alive() {
		t.Error("an entry outlived a suspension")
	}
}

func TestPutComparesAndBounds(t *testing.T) {
	store := open(t)
	s := shop(store)
	var got []bool
	for _, result := range []string{"a", "a", "b"} {
		compared, changed := s.Begin(Key{1}, nil).Put([]byte(result), minute)
		got = append(got, compared, changed)
		s.Invalidate(nil, true)
	}
	if !slices.Equal(got, []bool{false, false, true, false, true, true}) {
		t.Errorf("compared and changed: %v", got)
	}
	for size, want := range map[int]State{store.MaxResult(): Fresh, store.MaxResult() + 1: Miss} {
		key := s.Key(fmt.Sprint(size))
		s.Begin(key, nil).Put(make([]byte, size), minute)
		if hit := s.Get(nil, key, minute); hit.State != want {
			t.Errorf("%d bytes: %v", size, hit.State)
		}
	}
}

// lookup returns what a session does for a hit of a typical size.
func lookup(tb testing.TB, size int) func() {
	s, buf := shop(open(tb)), make([]byte, 0, 1<<16)
	sql, values, settings := []byte("SELECT abalance FROM pgbench_accounts WHERE aid = $1"), []byte("48213"), make([]byte, 16)
	s.Begin(s.Key("app", sql, values, settings), []uint64{1, 2}).Put(make([]byte, size), Freshness{MaxAge: time.Hour})
	return func() {
		if s.Get(buf, s.Key("app", sql, values, settings), Freshness{MaxAge: time.Hour}).State != Fresh {
			tb.Fatal("missed")
		}
	}
}

func TestHitsAndWritesAllocateNothing(t *testing.T) {
	s, tables := shop(open(t)), []uint64{1, 2}
	for name, f := range map[string]func(){
		"small hit": lookup(t, 100),
		"large hit": lookup(t, 50_000),
		"write":     func() { s.Invalidate(tables, false) },
	} {
		if n := testing.AllocsPerRun(100, f); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	hit := lookup(b, 100)
	b.ReportAllocs()
	for b.Loop() {
		hit()
	}
}
