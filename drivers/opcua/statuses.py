"""Explains the status codes of a server."""

from asyncua import ua

_LOGIN = "The server refuses the user name or the password. Check `username` and the password."
UNTRUSTED = (
    "The server does not trust the controller's certificate. Add the file of `cert_file` to the"
    " server's trusted certificates."
)
_FULL = (
    "The server has no free session or connection. Close another client. The sessions of a killed"
    " controller end by themselves."
)

WRONG_LOGIN = "BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid"
# The refusals of a connection that only a person can remove.
LASTING = {
    **dict.fromkeys(WRONG_LOGIN, _LOGIN),
    "BadCertificateUntrusted": UNTRUSTED,
    "BadSecurityChecksFailed": f"{UNTRUSTED} If it is there, check the server's clock.",
    "BadCertificateInvalid": UNTRUSTED,
    "BadCertificateChainIncomplete": UNTRUSTED,
    "BadCertificateRevoked": "The server has revoked the controller's certificate. Make a new one.",
    "BadCertificateTimeInvalid": "By the server's clock, the controller's certificate has expired"
    " or is not valid yet. Check the server's clock.",
    "BadSecurityPolicyRejected": "The server refuses this kind of security. Check `security`.",
    "BadSecurityModeRejected": "The server refuses this kind of security. Check `security`.",
    "BadTcpEndpointUrlInvalid": "The server does not know this URL. Check the path in `url`.",
}
_PASSING = {
    "BadTooManySessions": _FULL,
    "BadTcpServerTooBusy": _FULL,
    "BadMaxConnectionsReached": _FULL,
    "BadSessionIdInvalid": "The server has ended the session.",
}

# The refusals of one variable that show a mistake in the config or in the server's settings. After
# any other bad status of a write, the write may have happened: a gateway may have passed it on.
MISTAKES = {
    "BadNodeIdUnknown": "The server has no such node. Check the address with `shopfloor browse`.",
    "BadNodeIdInvalid": "The server has no such node. Check the address with `shopfloor browse`.",
    "BadAttributeIdInvalid": "The node is not a variable. Check the address.",
    "BadNotReadable": "The variable cannot be read. Allow reading it in the server.",
    "BadNotWritable": "The variable cannot be written. Allow writing it in the server.",
    "BadUserAccessDenied": "This user has no right to do that. Check `username` and its rights.",
    "BadSecurityModeInsufficient": "The variable needs more security. Check `security`.",
    "BadTypeMismatch": "The variable has another type. Check the address.",
    "BadOutOfRange": "The value is outside the variable's range. Check the value.",
    "BadIndexRangeNoData": "The array is too short. Check the index and the array's length.",
    "BadIndexRangeInvalid": "The server refuses a part of this array. Use single variables.",
    "BadWriteNotSupported": "The server cannot write this variable, or a part of an array. Use"
    " single variables that it can write.",
}


def explain_failure(status: ua.StatusCode) -> str:
    """Say why the server has refused a connection or a whole request."""
    cause = LASTING.get(status.name) or _PASSING.get(status.name)
    return f"{cause or 'The server reports an error. Check its diagnostics.'} ({status.name})"


def explain_variable(address: str, status: ua.StatusCode) -> str:
    """Say why the server has not read or written a variable."""
    remedy = MISTAKES.get(status.name, "Check the server's link to the PLC, and the PLC's state.")
    return f"The node {address} has the status {status.name}. {remedy}"
