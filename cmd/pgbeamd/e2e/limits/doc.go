// Package limits tries each limit just below and far above, on a daemon that the
// kernel refuses more than a set amount of memory. That cap needs Linux.
package limits
