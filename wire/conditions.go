package wire

import (
	"errors"
	"time"
)

// The SQLSTATEs of our own errors.
const (
	CodeRejected             = "08004"
	CodeConnectionFailure    = "08006"
	CodeProtocolViolation    = "08P01"
	CodeFeatureNotSupported  = "0A000"
	CodeInvalidAuthorization = "28000"
	CodeInvalidPassword      = "28P01"
	CodeTooManyConnections   = "53300"
	CodeRateLimited          = "53400"
	CodeCanceled             = "57014"
	CodeAdminShutdown        = "57P01"
	CodeCannotConnectNow     = "57P03"

	codeInvalidParameter = "22023"
	codeLimitExceeded    = "54000"
)

// ProjectNotFoundForHostname refuses a TLS server name that names no project.
func ProjectNotFoundForHostname(name string) *Error {
	return Errorf(CodeRejected, `project not found for hostname "%s"`, name).Fatal().
		WithHint("Check the host name. Its first label must be the ID of a project.")
}

// ProjectNotFoundForDatabase refuses a client that names no project at all.
func ProjectNotFoundForDatabase(name string) *Error {
	return Errorf(CodeRejected, `project not found for database "%s"`, name).Fatal().
		WithHint("Use the project's ID as the database name, or add options=project=ID.")
}

// NotInAllowlist refuses a client from outside a project's allowed_cidrs.
func NotInAllowlist() *Error {
	return Errorf(CodeRejected, "connection rejected: IP address not in project allowlist").Fatal().
		WithHint("Add the client's address to the project's allowed_cidrs.")
}

// TooManyAuthAttempts refuses an address that has failed to log in too often.
func TooManyAuthAttempts() *Error {
	return Errorf(CodeRejected, "too many authentication attempts").Fatal().
		WithHint("Check the password, and wait before trying again.")
}

// PasswordFailed is PostgreSQL's own answer to a wrong password.
func PasswordFailed(user string) *Error {
	return Errorf(CodeInvalidPassword, `password authentication failed for user "%s"`, user).Fatal()
}

// PasswordNeedsTLS refuses to ask for a password that others could read.
func PasswordNeedsTLS() *Error {
	return Errorf(CodeInvalidAuthorization, "password authentication requires TLS").Fatal().
		WithHint("Connect with sslmode=require or stricter.")
}

// TLSRequired refuses a plain connection under tls.require.
func TLSRequired() *Error {
	return Errorf(CodeInvalidAuthorization, "TLS is required").Fatal().
		WithHint("Connect with sslmode=require or stricter.")
}

// BreakerOpen refuses at once what would need a new connection to an upstream
// that keeps failing.
func BreakerOpen() *Error {
	return Errorf(CodeConnectionFailure, "upstream unavailable (circuit breaker open)").Fatal().
		WithHint("The database is being probed. Try again shortly.")
}

// Unavailable reports a failed dial or wake. Its message ends with the cause.
func Unavailable(cause error) *Error {
	if e, ok := errors.AsType[*Error](cause); ok && e.Code == CodeConnectionFailure {
		return e.Fatal()
	}
	return Errorf(CodeConnectionFailure, "upstream unavailable: %w", cause).Fatal()
}

// TooManyClients refuses a client beyond a project's max_clients.
func TooManyClients() *Error {
	return Errorf(CodeTooManyConnections, "too many connections for project").Fatal().
		WithHint("Close idle connections, or raise max_clients.")
}

// QueueTimeout fails a request that found no free server within d.
func QueueTimeout(d time.Duration) *Error {
	return Errorf(CodeTooManyConnections, "too many connections for project: queue timed out after %s", d).
		WithHint("Keep transactions short, or raise pool_size or queue_timeout.")
}

// RateLimited fails a query beyond queries_per_second. The connection survives.
func RateLimited() *Error {
	return Errorf(CodeRateLimited, "query rate limit exceeded").
		WithHint("Send fewer queries, or raise queries_per_second.")
}

// InvalidParameter rejects the value of one of our own settings.
func InvalidParameter(name, value string) *Error {
	return Errorf(codeInvalidParameter, `invalid value for parameter "%s": "%s"`, name, value)
}

// LimitExceeded names a limit that was passed, as in
// LimitExceeded("SQL text", "64 MiB").
func LimitExceeded(what string, limit any) *Error {
	return Errorf(codeLimitExceeded, "%s exceeds the limit of %v", what, limit)
}

// ProtocolViolation ends a connection whose peer sent a malformed message.
func ProtocolViolation(format string, a ...any) *Error {
	return Errorf(CodeProtocolViolation, format, a...).Fatal()
}

// Canceled is PostgreSQL's own answer to a request that its client cancelled.
func Canceled() *Error {
	return Errorf(CodeCanceled, "canceling statement due to user request")
}

// AdminShutdown is PostgreSQL's own farewell when it stops.
func AdminShutdown() *Error {
	return Errorf(CodeAdminShutdown, "terminating connection due to administrator command").Fatal()
}
