package adminclient

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
)

// Where the Debian package keeps its daemon's files.
const (
	systemConfig   = "/etc/pgbeamd/pgbeamd.toml"
	systemStateDir = "/var/lib/pgbeamd"
)

// Hints are what the user said about the daemon. Any may be empty.
type Hints struct{ Admin, Token, Config, StateDir string }

// Find returns a client of the daemon that the hints, the environment or this
// machine's usual places point to. It does not connect.
func Find(h Hints) (*Client, error) {
	if h.Admin == "" && h.Config == "" && h.StateDir == "" {
		h.Admin, h.Config = os.Getenv("PGBEAMD_ADMIN"), os.Getenv("PGBEAMD_CONFIG")
	}
	h.Token = cmp.Or(h.Token, os.Getenv("PGBEAMD_TOKEN"))
	url := ""
	if h.Admin != "" {
		url = asURL(h.Admin)
	}
	if url != "" && h.Token != "" {
		return &Client{url, h.Token}, nil
	}
	contacts, err := h.contacts()
	for _, contact := range contacts {
		// A token that was found is sent only to the daemon it belongs to.
		if url == "" || sameDaemon(url, contact.URL) || h.Config != "" || h.StateDir != "" {
			return &Client{cmp.Or(url, contact.URL), cmp.Or(h.Token, contact.Token)}, nil
		}
	}
	if err != nil {
		return nil, err
	}
	if url == "" && (h.Token == "" || h.StateDir != "") {
		return nil, fmt.Errorf("%w: none has left its address in %s; start one, or name its --config or --state-dir",
			ErrUnreachable, cmp.Or(h.StateDir, config.Default().StateDir))
	}
	return &Client{cmp.Or(url, asURL(config.Default().Admin.Listen)), h.Token}, nil
}

// contacts returns the daemons that may be meant, the likeliest first, and the
// reason if one could not be read.
func (h Hints) contacts() (found []api.Contact, err error) {
	dirs, files := []string{h.StateDir}, []string{h.Config}
	if h.StateDir == "" && h.Config == "" {
		dirs, files = []string{config.Default().StateDir, systemStateDir}, []string{"pgbeamd.toml", systemConfig}
	}
	var written []api.Contact
	for _, file := range files {
		dir, admin, unread := config.Locate(file)
		if unread != nil && h.Config != "" {
			return nil, unread
		}
		if dirs = append(dirs, dir); h.Config != "" {
			written = append(written, api.Contact{URL: asURL(admin.Listen), Token: admin.Token})
		}
	}
	for _, dir := range dirs {
		contact, unread := readContact(dir)
		if unread == nil {
			found = append(found, contact)
		} else if errors.Is(unread, fs.ErrPermission) {
			err = fmt.Errorf("%w: %w; run this as the daemon's user, or give --token", ErrNoToken, unread)
		}
	}
	if h.Token != "" {
		err = nil
	}
	return append(found, written...), err
}

func readContact(dir string) (contact api.Contact, err error) {
	if dir == "" {
		return contact, fs.ErrNotExist
	}
	data, err := os.ReadFile(filepath.Join(dir, api.ContactFile))
	if err == nil {
		err = json.Unmarshal(data, &contact)
	}
	// A daemon that was killed leaves its file behind.
	if err == nil && errors.Is(syscall.Kill(contact.PID, 0), syscall.ESRCH) {
		err = fs.ErrNotExist
	}
	return contact, err
}

func asURL(address string) string {
	if strings.Contains(address, "://") {
		return strings.TrimSuffix(address, "/")
	}
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	return "http://" + address
}

func sameDaemon(a, b string) bool {
	spelling := strings.NewReplacer("//localhost:", "//127.0.0.1:")
	return spelling.Replace(a) == spelling.Replace(b)
}
