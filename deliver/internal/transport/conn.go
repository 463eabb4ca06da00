package transport

import (
	"context"
	"io"
	"net"
)

// bodyWriteSize holds most batches whole, once they are compressed.
const bodyWriteSize = 256 << 10

// bodyConn sends a body in few writes. net/http would take a new buffer for each body, and wake the
// receiver for each 32 KiB of it. With TLS the records decide, and ReadFrom is not called.
type bodyConn struct {
	net.Conn
	buffer []byte
}

func dialForBodies(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &bodyConn{Conn: conn}, nil
}

func (c *bodyConn) ReadFrom(body io.Reader) (int64, error) {
	if c.buffer == nil {
		c.buffer = make([]byte, bodyWriteSize)
	}
	return io.CopyBuffer(struct{ io.Writer }{c.Conn}, body, c.buffer)
}
