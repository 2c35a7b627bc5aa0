// Package config holds pgbeamd's settings: their defaults, how they are read
// from a TOML file or the admin API's JSON, and what makes them valid.
//
// A loaded Config or Project has its defaults applied and is never changed
// again, so any goroutine may read it.
//
// Struct tags drive the decoder. The tag key names the setting, min bounds a
// number, of lists the valid words, and is holds flags:
//
//	secret    never shown; may come from a _file twin
//	url       ${ENV} in the user information is percent-escaped
//	path      relative to the settings file
//	local     reaches the daemon's own machine, so the admin API may not set it
//	verbatim  ${ENV} is not expanded
//	positive  zero is not valid
package config

import (
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"time"

	"github.com/rs/zerolog"
)

// ConsoleDatabase is the database name that reaches the SQL console. No
// project may have it as its ID.
const ConsoleDatabase = "pgbeam"

// Config is the whole of a daemon's settings.
type Config struct {
	// File is the file that was loaded, or "" if there was none.
	File string

	// Listen holds host:port addresses and absolute paths of Unix sockets.
	Listen            []string       `key:"listen"`
	StateDir          string         `key:"state_dir" is:"path"`
	Domain            string         `key:"domain"` // lower case, no dot at either end
	DefaultProject    string         `key:"default_project"`
	ProxyProtocolFrom []netip.Prefix `key:"proxy_protocol_from"`
	ControlURL        string         `key:"control_url" is:"secret url"`
	LogLevel          zerolog.Level  `key:"log_level" of:"trace debug info warn error"`

	DrainTimeout    time.Duration `key:"drain_timeout" is:"positive"`
	HandoverTimeout time.Duration `key:"handover_timeout" is:"positive"`

	TLS   TLS   `key:"tls"`
	Admin Admin `key:"admin"`
	HTTP  *HTTP `key:"http"` // nil when off
	Cache Cache `key:"cache"`
	Node  *Node `key:"node"` // nil for a lone node

	Projects map[string]*Project `key:"projects"`

	loneNode *Node // a [node] that links to nobody
}

// TLS is how clients' connections are secured. Without files, the node makes a
// self-signed certificate.
type TLS struct {
	CertFile string `key:"cert_file" is:"path"`
	KeyFile  string `key:"key_file" is:"path"`
	Require  bool   `key:"require"`
}

// Admin is the JSON API and dashboard. Without a token, one is generated.
type Admin struct {
	Listen string `key:"listen"`
	Token  string `key:"token" is:"secret"`
}

// HTTP is the listener for SQL over HTTP and WebSocket.
type HTTP struct {
	Listen      string   `key:"listen"`
	TLS         bool     `key:"tls"`
	CORSOrigins []string `key:"cors_origins"` // scheme://host[:port], or *
	MaxRequest  int      `key:"max_request" is:"bytes" min:"1024"`
	MaxReply    int      `key:"max_reply" is:"bytes" min:"1024"`
}

// Cache is the storage that all projects' cached results share.
type Cache struct {
	Memory    int    `key:"memory" is:"bytes" min:"1048576"`
	MaxResult int    `key:"max_result" is:"bytes" min:"1"`
	Valkey    string `key:"valkey" is:"secret url"` // "" when L2 is off
}

// Default returns the settings of an empty file.
func Default() *Config {
	return &Config{
		Listen:          []string{"127.0.0.1:6432"},
		StateDir:        defaultStateDir(),
		LogLevel:        zerolog.InfoLevel,
		DrainTimeout:    30 * time.Second,
		HandoverTimeout: 5 * time.Minute,
		Admin:           Admin{Listen: "127.0.0.1:6480"},
		Cache:           Cache{Memory: 256 << 20, MaxResult: 8 << 20},
		Projects:        map[string]*Project{},
	}
}

func (h *HTTP) setDefaults() {
	*h = HTTP{Listen: "127.0.0.1:6443", MaxRequest: 64 << 20, MaxReply: 64 << 20}
}

// defaultStateDir follows systemd's StateDirectory, then the XDG base
// directories. It returns "" for a user with no home.
func defaultStateDir() string {
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return dirs[0]
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "pgbeamd")
	}
	if home, err := homeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "pgbeamd")
	}
	return ""
}

// homeDir also serves a process that its supervisor started without $HOME.
func homeDir() (string, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		if account, unknown := user.LookupId(strconv.Itoa(os.Geteuid())); unknown == nil && account.HomeDir != "" {
			return account.HomeDir, nil
		}
	}
	return home, err
}
