//go:build !purego

#include "textflag.h"

// FILL sets each byte of a register.
#define FILL(byte, register) \
	MOVL   $(byte*0x01010101), AX; \
	MOVL   AX, register;           \
	PSHUFD $0, register, register

// ESCAPE writes the eight bytes that are interleaved in half, of which set marks those to escape.
#define ESCAPE(half, set) \
	POPCNTL set, DX;         \
	SHLL    $4, set;         \
	MOVOU   (R8)(set*1), X3; \
	PSHUFB  X3, half;        \
	MOVOU   half, (DI);      \
	LEAQ    8(DI)(DX*1), DI

// func escapeSSSE3(dst, text []byte) (written, read int)
TEXT ·escapeSSSE3(SB), NOSPLIT, $0-64
	MOVQ dst_base+0(FP), DI
	MOVQ text_base+24(FP), SI
	MOVQ text_len+32(FP), R9
	LEAQ -16(SI)(R9*1), R9
	LEAQ ·escapeShuffles(SB), R8
	FILL(0x01, X8)
	FILL(0x20, X9)
	FILL(0x22, X10)
	FILL(0x5c, X11)

vector:
	// With 1 added, just the printable bytes are above a space as signed numbers.
	MOVOU    (SI), X0
	MOVO     X0, X1
	PADDB    X8, X1
	PCMPGTB  X9, X1
	PMOVMSKB X1, AX
	CMPL     AX, $0xffff
	JNE      done

	MOVO      X0, X1
	MOVO      X0, X2
	PCMPEQB   X10, X1
	PCMPEQB   X11, X2
	POR       X2, X1
	PMOVMSKB  X1, BX
	MOVBLZX   BX, AX
	SHRL      $8, BX
	MOVO      X11, X1
	MOVO      X11, X2
	PUNPCKLBW X0, X1
	PUNPCKHBW X0, X2
	ESCAPE(X1, AX)
	ESCAPE(X2, BX)
	ADDQ      $16, SI
	CMPQ      SI, R9
	JLS       vector

done:
	SUBQ dst_base+0(FP), DI
	SUBQ text_base+24(FP), SI
	MOVQ DI, written+48(FP)
	MOVQ SI, read+56(FP)
	RET

// func plainSSE2(text []byte) int
TEXT ·plainSSE2(SB), NOSPLIT, $0-32
	MOVQ text_base+0(FP), SI
	MOVQ text_len+8(FP), R9
	LEAQ -64(SI)(R9*1), R9
	FILL(0x01, X8)

vectors:
	MOVOU    (SI), X0
	MOVOU    16(SI), X1
	MOVOU    32(SI), X2
	MOVOU    48(SI), X3
	PMAXUB   X1, X0
	PMAXUB   X3, X2
	PMAXUB   X2, X0
	PADDUSB  X8, X0
	PMOVMSKB X0, AX
	TESTL    AX, AX
	JNE      done
	ADDQ     $64, SI
	CMPQ     SI, R9
	JLS      vectors

done:
	SUBQ text_base+0(FP), SI
	MOVQ SI, ret+24(FP)
	RET
