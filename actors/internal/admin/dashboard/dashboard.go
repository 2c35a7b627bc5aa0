// Package dashboard is the admin web page. It is one document with its styles
// and scripts inside, holds no data, and reads everything from the JSON API.
package dashboard

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"sync"
)

//go:embed assets
var assets embed.FS

// scripts are joined in this order into one module.
var scripts = []string{"dom.js", "format.js", "history.js", "charts.js", "overview.js", "queries.js", "project.js", "nodes.js", "app.js"}

var build = sync.OnceValues(func() (page, policy string) {
	style, script := read("theme.css", "layout.css", "parts.css"), read(scripts...)
	page = strings.NewReplacer(
		"<!-- style -->", "<style>"+style+"</style>",
		"<!-- script -->", `<script type="module">`+script+"</script>",
	).Replace(read("index.html"))
	// Trusted Types make the browser itself refuse to read a string as markup.
	policy = "default-src 'none'; style-src " + hash(style) + "; script-src " + hash(script) +
		"; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'" +
		"; require-trusted-types-for 'script'"
	return page, policy
})

// Write sends the page with the given status.
func Write(w http.ResponseWriter, status int) {
	page, policy := build()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("X-Frame-Options", "DENY")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, page)
}

func read(names ...string) string {
	var all strings.Builder
	for _, name := range names {
		data, err := assets.ReadFile("assets/" + name)
		if err != nil {
			panic(err) // the names are constants
		}
		all.Write(data)
	}
	// A browser hashes the text after it has changed line ends.
	return strings.ReplaceAll(all.String(), "\r\n", "\n")
}

func hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
