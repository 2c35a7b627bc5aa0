package config

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
)

func TestMistakesNameTheLine(t *testing.T) {
	// Each text follows the two lines of shop, unless it begins with ^.
	for _, test := range []struct{ text, want string }{
		{"pool_sise = 1", `p.toml:3: projects.shop.pool_sise: unknown key; did you mean "pool_size"?`},
		{"Pool-Mode = 1", `did you mean "pool_mode"?`},
		{"listen = ':1'", "p.toml:3: projects.shop.listen: unknown key; it belongs at the top of the file"},
		{"max_age = '1s'", "it belongs under [projects.ID.cache]"},
		{"default_pool_size = 1", `is "pool_size"`},
		{"home_region = 'us east'", "is not a region's name"},
		{"[node]\nlisten = ':6433'", "node.ca_file: is required"},
		{"[node]\nname = 'a b'", "is not a node's name"},
		{"[node]\nregion = 'us east'", "is not a region's name"},
		{"[node]\npeers = ['b']", "node.peers: \"b\" is not host:port"},
		{"[node]\nadvertise = ':6433'", "node.advertise: \":6433\" is not host:port"},
		{"[project.blog]", `p.toml:3: project: unknown key; did you mean "projects"?`},
		{"^[projects]\nupstream = 'x'", "p.toml:2: projects.upstream: expected a table"},
		{"pool_mode = 'tarnsaction'", `:3: projects.shop.pool_mode: "tarnsaction" is not one of session, transaction, statement, bridge; did you mean "transaction"?`},
		{"pool_size = '20'", ":3: projects.shop.pool_size: expected a whole number without quotes"},
		{"pool_size = 0", ":3: projects.shop.pool_size: 0 must be a whole number from 1"},
		{"pool_size = 2.5", "must be a whole number"},
		{"pool_size = 1,000", ":3: pool_size: not valid TOML: write numbers without commas"},
		{"pool_size: 1", ":3: pool_size: not valid TOML: write key = value"},
		{"pool_size =", ":3: pool_size: not valid TOML: the value is missing"},
		{"pool_size = 1;", ":3: pool_size: not valid TOML: a line ends without"},
		{"pool_size\u00a0= 1", ":3: not valid TOML: an invisible or non-breaking space"},
		{"pool_size = 1\npool_size = 2", ":4: pool_size: already given on line 3"},
		{"[projects.shop]", ":3: shop: already given on line 1"},
		{"[projects.blog\n", ":3: not valid TOML: the header lacks its closing ]"},
		{"```toml", ":3: not valid TOML: a Markdown fence"},
		{"cache.rules = [{ query = 'SELECT\u00a01' }]", ":3: projects.shop.cache.rules.query: holds a non-breaking space"},
		{"; note", ":3: not valid TOML: comments begin with #"},
		{"queue_timeout = 30", `:3: projects.shop.queue_timeout: 30 needs a unit, as in "30s"`},
		{"queue_timeout = 30s", `:3: queue_timeout: not valid TOML: text, durations and sizes go in "quotes"`},
		{"queue_timeout = '-1s'", "must be between 0"},
		{"health.timeout = '0s'", "must be longer than 0s"},
		{"pool_mode = “session”", ":3: pool_mode: not valid TOML: curly quotes"},
		{"pool_mode = \"session\nauth = 'scram'", ":3: pool_mode: not valid TOML: the closing quote is missing"},
		{"auto_read_routing = True", ":3: auto_read_routing: not valid TOML: write true or false"},
		{"auto_read_routing = 'true'", "expected true or false without quotes"},
		{"hostnames = ['a' 'b']", ":3: hostnames: not valid TOML"},
		{"service_user = 'gr\xf6'", ":3: service_user: this line is not UTF-8"},
		{`^state_dir = "C:\pgbeamd"`, ":1: state_dir: not valid TOML: a backslash"},
		{"queries_per_second = nan", "must be a number from 0"},
		{"allowed_cidrs = [\n'10.0.0.0/8',\n'10.0.0/8']", `:5: projects.shop.allowed_cidrs: "10.0.0/8" is not an IP network`},
		{"min_pool_size = 30", ":3: projects.shop.min_pool_size: 30 is more than pool_size"},
		{"auth = 'scram'", `:3: projects.shop.auth: "scram" needs service_user`},
		{"service_password = '${PGBEAMD_UNSET}'", ":3: projects.shop.service_password: the environment variable PGBEAMD_UNSET is not set"},
		{"service_password_file = 'absent'", ":3: projects.shop.service_password_file: open "},
		{"upstream_file = 'x'", ":3: projects.shop.upstream_file: upstream is given too"},
		{"[projects.blog]", ":3: projects.blog.upstream: is required"},
		{"[projects.blog]\nupstream = 'mysql://u:hunter2@h'", ":4: projects.blog.upstream: the URL must begin with postgres://"},
		{"[projects.blog]\nupstream = postgres://u:hunter2@h", ":4: upstream: not valid TOML"},
		{"[projects.pgbeam]\nupstream = 'postgres://h'", ":3: projects.pgbeam: \"pgbeam\" is the name of the SQL console"},
		{"[projects.Shop]\nupstream = 'postgres://h'", ":3: projects.Shop: differs from project \"shop\" only in case"},
		{"hostnames = 'a.b'\n[projects.b]\nupstream = 'postgres://h'\nhostnames = ['A.b.']", `:6: projects.b.hostnames: "a.b" already belongs to project "shop"`},
		{"[projects.shop.cache.rules]\nquery = 'x'", "begin each with [[projects.shop.cache.rules]]"},
		{"[[projects.shop.cache.rules]]\nswr = '1s'", ":3: projects.shop.cache.rules.query: is required"},
		{"[projects.shop.wake]\nstart = 'pg_ctl start'", ":4: projects.shop.wake.start: expected a list of arguments"},
		{"[projects.shop.wake]\nstart = ['x']", `:3: projects.shop.wake.stop: is required by driver "command"`},
		{"[projects.shop.wake]\nstart_url = 'http://h'", `:4: projects.shop.wake.start_url: belongs to driver "http"`},
		{"^default_project = 'shpo'\n" + shop, `:1: default_project: there is no project "shpo"; did you mean "shop"?`},
		{"^listen = '6432'", `:1: listen: "6432" is not host:port`},
		{"^[admin]\nlisten = '127.0.0.1:6432'", ":2: admin.listen: 127.0.0.1:6432 is taken by listen"},
		{"^[admin]\ntoken = ''", ":2: admin.token: must be ASCII"},
		{"^[tls]\nkey_file = 'k'", ":2: tls.key_file: needs cert_file too"},
		{"^[cache]\nmemory = '1,5GiB'", ":2: cache.memory: \"1,5GiB\" is not a size"},
		{"^[cache]\nmemory = 256", "it must be between 1.0 MiB"},
	} {
		text, alone := strings.CutPrefix(test.text, "^")
		if !alone {
			text = shop + text
		}
		for _, end := range []string{"", "\n"} {
			_, err := parseFile("p.toml", []byte(text+end))
			if err == nil || !strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%q:\n got %v\nwant %s", test.text+end, err, test.want)
			}
		}
	}
}

func TestEveryFaultIsReportedInOrder(t *testing.T) {
	_, err := parseFile("p.toml", []byte("lisen = 1\n"+shop+"pool_size = 0\n"))
	if err == nil {
		t.Fatal("accepted")
	}
	lines := strings.Split(err.Error(), "\n")
	if len(lines) != 2 || !strings.HasPrefix(lines[0], "p.toml:1:") || !strings.HasPrefix(lines[1], "p.toml:4:") {
		t.Errorf("got %v", err)
	}
}

func TestAPICannotReachTheDaemonsMachine(t *testing.T) {
	const upstream = `{"upstream": "postgres://h/a", `
	t.Setenv("PGBEAMD_SECRET", "x")
	for _, body := range []string{
		`{"upstream_file": "testdata/full.toml"}`,
		`{"upstream": "postgres://u:${PGBEAMD_SECRET}@h/a"}`,
		`{"upstream": "postgres://h/a?sslrootcert=testdata/full.toml"}`,
		`{"upstream": "postgres://h/a?sslmode=require&sslcert=a&sslkey=b"}`,
		`{"upstream": "postgres:///a?host=/tmp"}`,
		upstream + `"replicas": ["postgres://%2Ftmp/a"]}`,
		upstream + `"service_password_file": "testdata/full.toml"}`,
		upstream + `"wake": {}}`,
		upstream + `"wake": {"driver": "command", "start": ["true"], "stop": ["true"]}}`,
		upstream + `"wake": {"driver": "http", "headers": {"A": "${PGBEAMD_SECRET}"}}}`,
		upstream + `"wake": {"driver": "http", "headers_file": {"A": "testdata/full.toml"}}}`,
		upstream + `"wake": {"driver": "kubernetes", "kubernetes": {"name": "a", "kubeconfig": "k"}}}`,
	} {
		if _, err := ParseProject("a", []byte(body)); err == nil || !strings.Contains(err.Error(), "only the settings file") {
			t.Errorf("%s: got %v", body, err)
		}
	}
}

func TestAPIMayNameAnAuthority(t *testing.T) {
	body := `{"upstream": "postgres://h/a?sslrootcert=` + localca.New(t).CertFile + `"}`
	if _, err := ParseProject("a", []byte(body)); err != nil {
		t.Error(err)
	}
}

func TestBadJSON(t *testing.T) {
	for body, want := range map[string]string{
		``:                          "not valid JSON",
		`[]`:                        "expected a JSON object",
		`{"allowed_cidrs": [null]}`: "cannot hold null",
		`{} {}`:                     "more after the object",
		`{"upstream": "x",}`:        "not valid JSON",
		`{"auth": "a", "auth": ""}`: "auth: already given",
		`{"poolSize": 1}`:           `poolSize: unknown key; did you mean "pool_size"?`,
		strings.Repeat("[", 100):    "nested too deeply",
	} {
		if _, err := ParseProject("a", []byte(body)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", body, err, want)
		}
	}
}
