// Package token owns the admin token: it makes one, checks those presented, and
// tells the CLI on this machine where to find the daemon.
package token

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/limit"
)

const generatedFile = "admin.token"

// Check's errors.
var (
	ErrWrong     = errors.New("the admin token is missing or wrong")
	ErrThrottled = errors.New("too many authentication attempts")
)

// Keeper holds the token in force. It is safe for concurrent use.
type Keeper struct {
	dir        string
	token, url atomic.Pointer[string]
	failures   *limit.Throttle
}

// New keeps its files in dir. configured is the token of the settings, or "".
func New(dir, configured string) (*Keeper, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("state_dir: %w; name a directory that this user may write to", err)
	}
	k := &Keeper{dir: dir, failures: limit.NewThrottle()}
	return k, k.Set(configured)
}

// Set puts the configured token in force, or the generated one if that is "".
func (k *Keeper) Set(token string) (err error) {
	if token == "" {
		if token, err = k.generated(); err != nil {
			// Whatever token was in force has been withdrawn.
			k.token.Store(new(rand.Text()))
			return fmt.Errorf("cannot keep the admin token in state_dir: %w", err)
		}
	}
	old := k.token.Swap(&token)
	if url := k.url.Load(); url != nil && *old != token {
		return k.Announce(*url)
	}
	return nil
}

// Token returns the token in force.
func (k *Keeper) Token() string { return *k.token.Load() }

func (k *Keeper) generated() (string, error) {
	path := filepath.Join(k.dir, generatedFile)
	data, err := os.ReadFile(path)
	if token := strings.TrimSpace(string(data)); token != "" || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	token := rand.Text()
	return token, replace(path, []byte(token+"\n"))
}

// Check says whether a client at from may go on. Loopback and Unix sockets,
// whose address is not valid, are never throttled.
func (k *Keeper) Check(presented string, from netip.Addr) error {
	if k.failures.Blocked(from) {
		return ErrThrottled
	}
	got, want := sha256.Sum256([]byte(presented)), sha256.Sum256([]byte(k.Token()))
	if subtle.ConstantTimeCompare(got[:], want[:]) == 1 {
		return nil
	}
	if presented != "" {
		k.failures.Failed(from)
	}
	return ErrWrong
}

// Announce records the API's URL and the token for the CLI.
func (k *Keeper) Announce(url string) error {
	k.url.Store(&url)
	data, err := json.Marshal(api.Contact{URL: url, Token: k.Token(), PID: os.Getpid()})
	if err != nil {
		return err
	}
	return replace(filepath.Join(k.dir, api.ContactFile), data)
}

// Withdraw removes the record, unless a new daemon has replaced it.
func (k *Keeper) Withdraw() {
	path := filepath.Join(k.dir, api.ContactFile)
	var contact api.Contact
	if data, err := os.ReadFile(path); err == nil && json.Unmarshal(data, &contact) == nil && contact.PID == os.Getpid() {
		_ = os.Remove(path)
	}
}

// replace writes a file that only its owner can read, all at once.
func replace(path string, data []byte) error {
	draft, err := os.CreateTemp(filepath.Dir(path), ".admin-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), path)
}
