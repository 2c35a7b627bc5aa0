package api

import (
	"crypto/sha256"
	"encoding/hex"
)

// Query is the statistics of one query shape. The admin actor fills in Shape,
// Recommendation and Rule; the project, the rest.
type Query struct {
	Shape        string  `json:"shape" doc:"Its ID, the same on every node and after a restart"`
	Query        string  `json:"query" doc:"Its text, with $n for every literal"`
	Calls        uint64  `json:"calls"`
	Hits         uint64  `json:"hits" doc:"Calls answered from the cache"`
	TotalSeconds float64 `json:"total_seconds"`
	MaxSeconds   float64 `json:"max_seconds"`
	Bytes        uint64  `json:"bytes" doc:"Its results' total size"`
	Compared     uint64  `json:"compared" doc:"Results compared with the one before"`
	Changed      uint64  `json:"changed" doc:"How many of those differed"`
	Uncacheable  string  `json:"uncacheable,omitempty" doc:"Why it is never cached"`

	Recommendation Recommendation `json:"recommendation"`
	Rule           *Rule          `json:"rule,omitempty"`
}

// Recommendation says whether a shape is worth caching.
type Recommendation struct {
	Action string `json:"action" enum:"cache,keep,skip,watch"`
	Reason string `json:"reason"`
}

// Rule is a cache rule in force.
type Rule struct {
	Shape   string `json:"shape"`
	Query   string `json:"query"`
	Enabled bool   `json:"enabled"`
	MaxAge  string `json:"max_age"`
	SWR     string `json:"swr"`
	Source  string `json:"source" enum:"file,api"`
}

// ShapeID names the shape with the given normalized text. Stored rules are
// keyed by it, so it must never change.
func ShapeID(normalized string) string {
	sum := sha256.Sum256([]byte(normalized))
	return hex.EncodeToString(sum[:8])
}
