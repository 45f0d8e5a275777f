# A VNA and a turntable for pyvisa-sim. At every angle, S21 is one path of -40 dB and 1.25 ns.
spec: "1.0"
devices:
  vna:
    eom:
      GPIB INSTR: {q: "\n", r: "\n"}
    error: ERROR
    dialogues:
      - {q: "SENS1:SWE:TYPE?", r: "LIN"}
      - {q: "SENS1:FREQ:STAR?", r: "+4.0E+09"}
      - {q: "SENS1:FREQ:STOP?", r: "+6.0E+09"}
      - {q: "SENS1:SWE:POIN?", r: "+11"}
      - {q: "FORM:DATA ASC"}
      - {q: "INIT1:CONT OFF"}
      - {q: "INIT1:CONT ON"}
      - {q: "INIT1:IMM"}
      - {q: "*OPC?", r: "+1"}
      - q: "CALC1:DATA? SDATA"
        r: "0.01,0,0,-0.01,-0.01,0,0,0.01,0.01,0,0,-0.01,-0.01,0,0,0.01,0.01,0,0,-0.01,-0.01,0"
  turntable:
    eom:
      GPIB INSTR: {q: "\n", r: "\n"}
    properties:
      angle:
        default: 0.0
        getter: {q: "CP?", r: "{:.2f}"}
        setter: {q: "SK {:.2f}"}
        specs: {type: float, min: 0, max: 360}
resources:
  GPIB0::16::INSTR: {device: vna}
  GPIB0::8::INSTR: {device: turntable}
