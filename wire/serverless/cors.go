package serverless

import (
	"net/http"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

// allowOrigin reports whether r comes from a listed origin, and if so lets its
// page read the reply.
func allowOrigin(w http.ResponseWriter, r *http.Request, origins []string) bool {
	if len(origins) > 0 {
		w.Header().Set("Vary", "Origin")
	}
	origin := r.Header.Get("Origin")
	listed := func(o string) bool { return o == "*" || strings.EqualFold(o, origin) }
	if origin == "" || !slices.ContainsFunc(origins, listed) {
		return false
	}
	w.Header().Set("Access-Control-Allow-Origin", origin)
	return true
}

func preflight(w http.ResponseWriter, trusted bool) error {
	if !trusted {
		return refuse(http.StatusForbidden, wire.CodeRejected, "the origin is not in http.cors_origins")
	}
	w.Header().Set("Access-Control-Allow-Methods", "POST")
	w.Header().Set("Access-Control-Allow-Headers", strings.Join([]string{
		"Content-Type", "Authorization", headerConnection, headerRawText, headerArrayMode,
		headerIsolation, headerReadOnly, headerDeferrable,
	}, ", "))
	w.Header().Set("Access-Control-Max-Age", "3600")
	w.WriteHeader(http.StatusNoContent)
	return nil
}
