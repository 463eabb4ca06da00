//go:build !purego

#include "textflag.h"

// FILL sets each byte of a register.
#define FILL(byte, register) \
	MOVL         $byte, AX; \
	VMOVD        AX, X0;    \
	VPBROADCASTB X0, register

// ESCAPE writes the eight bytes that are interleaved in quarter. The low byte of BX marks those to escape.
#define ESCAPE(quarter) \
	MOVBLZX BX, AX;                       \
	SHRL    $8, BX;                       \
	ADDL    AX, AX;                       \
	VPSHUFB (R8)(AX*8), quarter, quarter; \
	POPCNTL AX, AX;                       \
	VMOVDQU quarter, (DI);                \
	LEAQ    8(DI)(AX*1), DI

// func escapeAVX2(dst, text []byte) (written, read int)
TEXT ·escapeAVX2(SB), NOSPLIT, $0-64
	MOVQ dst_base+0(FP), DI
	MOVQ text_base+24(FP), SI
	MOVQ text_len+32(FP), R9
	LEAQ -32(SI)(R9*1), R9
	LEAQ ·escapeShuffles(SB), R8
	FILL(0x01, Y8)
	FILL(0x21, Y9)
	FILL(0x22, Y10)
	FILL(0x5c, Y11)

vector:
	// With 1 added, just the printable bytes are above a space as signed numbers.
	VMOVDQU   (SI), Y0
	VPADDB    Y8, Y0, Y1
	VPCMPGTB  Y1, Y9, Y1
	VPMOVMSKB Y1, AX
	TESTL     AX, AX
	JNE       done

	VPCMPEQB     Y10, Y0, Y1
	VPCMPEQB     Y11, Y0, Y2
	VPOR         Y2, Y1, Y1
	VPMOVMSKB    Y1, BX
	VPUNPCKLBW   Y0, Y11, Y1
	VPUNPCKHBW   Y0, Y11, Y2
	VEXTRACTI128 $1, Y1, X3
	VEXTRACTI128 $1, Y2, X4
	ESCAPE(X1)
	ESCAPE(X2)
	ESCAPE(X3)
	ESCAPE(X4)
	ADDQ         $32, SI
	CMPQ         SI, R9
	JLS          vector

done:
	SUBQ dst_base+0(FP), DI
	SUBQ text_base+24(FP), SI
	MOVQ DI, written+48(FP)
	MOVQ SI, read+56(FP)
	VZEROUPPER
	RET

// func plainAVX2(text []byte) int
TEXT ·plainAVX2(SB), NOSPLIT, $0-32
	MOVQ text_base+0(FP), SI
	MOVQ text_len+8(FP), R9
	LEAQ -64(SI)(R9*1), R9
	FILL(0x01, Y8)

vectors:
	VMOVDQU   (SI), Y0
	VPMAXUB   32(SI), Y0, Y0
	VPADDUSB  Y8, Y0, Y0
	VPMOVMSKB Y0, AX
	TESTL     AX, AX
	JNE       done
	ADDQ      $64, SI
	CMPQ      SI, R9
	JLS       vectors

	// The last step overlaps the one before, unless that ended with the text.
	LEAQ 64(R9), AX
	CMPQ SI, AX
	JEQ  done
	MOVQ R9, SI
	JMP  vectors

done:
	SUBQ text_base+0(FP), SI
	MOVQ SI, ret+24(FP)
	VZEROUPPER
	RET
