<?xml version='1.0' encoding='UTF-8'?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
  <Source>arraystation</Source>
  <Module>ObsPy 1.5.2</Module>
  <ModuleURI>https://www.obspy.org</ModuleURI>
  <Created>2026-12-25T16:28:14.998821Z</Created>
  <Network code="NO" startDate="1970-01-01T00:00:00.000000Z">
    <Station code="SPB1" startDate="1970-01-01T00:00:00.000000Z">
      <Latitude unit="DEGREES">78.1796</Latitude>
      <Longitude unit="DEGREES">16.3906</Longitude>
      <Elevation unit="METERS">301.0</Elevation>
      <Site>
        <Name></Name>
      </Site>
      <Channel code="HHZ" startDate="1970-01-01T00:00:00.000000Z" locationCode="">
        <Latitude unit="DEGREES">78.1796</Latitude>
        <Longitude unit="DEGREES">16.3906</Longitude>
        <Elevation unit="METERS">301.0</Elevation>
        <Depth unit="METERS">0.0</Depth>
        <Azimuth unit="DEGREES">0.0</Azimuth>
        <Dip unit="DEGREES">-90.0</Dip>
        <SampleRate>20.0</SampleRate>
        <Response>
          <InstrumentSensitivity>
            <Value>1390781085.5204768</Value>
            <Frequency>1</Frequency>
            <InputUnits>
              <Name>M/S**2</Name>
            </InputUnits>
            <OutputUnits>
              <Name>COUNTS</Name>
            </OutputUnits>
          </InstrumentSensitivity>
          <Stage number="1">
            <Coefficients>
              <InputUnits>
                <Name>M/S**2</Name>
              </InputUnits>
              <OutputUnits>
                <Name>COUNTS</Name>
              </OutputUnits>
              <CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
            </Coefficients>
            <Decimation>
              <InputSampleRate unit="HERTZ">20.0</InputSampleRate>
              <Factor>1</Factor>
              <Offset>0</Offset>
              <Delay>0.0</Delay>
              <Correction>0.0</Correction>
            </Decimation>
            <StageGain>
              <Value>1390781085.5204768</Value>
              <Frequency>1</Frequency>
            </StageGain>
          </Stage>
        </Response>
      </Channel>
    </Station>
    <Station code="SPB2" startDate="1970-01-01T00:00:00.000000Z">
      <Latitude unit="DEGREES">78.1742</Latitude>
      <Longitude unit="DEGREES">16.3846</Longitude>
      <Elevation unit="METERS">200.0</Elevation>
      <Site>
        <Name></Name>
      </Site>
      <Channel code="HHZ" startDate="1970-01-01T00:00:00.000000Z" locationCode="">
        <Latitude unit="DEGREES">78.1742</Latitude>
        <Longitude unit="DEGREES">16.3846</Longitude>
        <Elevation unit="METERS">200.0</Elevation>
        <Depth unit="METERS">0.0</Depth>
        <Azimuth unit="DEGREES">0.0</Azimuth>
        <Dip unit="DEGREES">-90.0</Dip>
        <SampleRate>20.0</SampleRate>
        <Response>
          <InstrumentSensitivity>
            <Value>1393535562.006076</Value>
            <Frequency>1</Frequency>
            <InputUnits>
              <Name>M/S**2</Name>
            </InputUnits>
            <OutputUnits>
              <Name>COUNTS</Name>
            </OutputUnits>
          </InstrumentSensitivity>
          <Stage number="1">
            <Coefficients>
              <InputUnits>
                <Name>M/S**2</Name>
              </InputUnits>
              <OutputUnits>
                <Name>COUNTS</Name>
              </OutputUnits>
              <CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
            </Coefficients>
            <Decimation>
              <InputSampleRate unit="HERTZ">20.0</InputSampleRate>
              <Factor>1</Factor>
              <Offset>0</Offset>
              <Delay>0.0</Delay>
              <Correction>0.0</Correction>
            </Decimation>
            <StageGain>
              <Value>1393535562.006076</Value>
              <Frequency>1</Frequency>
            </StageGain>
          </Stage>
        </Response>
      </Channel>
    </Station>
    <Station code="SPB3" startDate="1970-01-01T00:00:00.000000Z">
      <Latitude unit="DEGREES">78.1737</Latitude>
      <Longitude unit="DEGREES">16.3584</Longitude>
      <Elevation unit="METERS">234.0</Elevation>
      <Site>
        <Name></Name>
      </Site>
      <Channel code="HHZ" startDate="1970-01-01T00:00:00.000000Z" locationCode="">
        <Latitude unit="DEGREES">78.1737</Latitude>
        <Longitude unit="DEGREES">16.3584</Longitude>
        <Elevation unit="METERS">234.0</Elevation>
        <Depth unit="METERS">0.0</Depth>
        <Azimuth unit="DEGREES">0.0</Azimuth>
        <Dip unit="DEGREES">-90.0</Dip>
        <SampleRate>20.0</SampleRate>
        <Response>
          <InstrumentSensitivity>
            <Value>1387809331.0642364</Value>
            <Frequency>1</Frequency>
            <InputUnits>
              <Name>M/S**2</Name>
            </InputUnits>
            <OutputUnits>
              <Name>COUNTS</Name>
            </OutputUnits>
          </InstrumentSensitivity>
          <Stage number="1">
            <Coefficients>
              <InputUnits>
                <Name>M/S**2</Name>
              </InputUnits>
              <OutputUnits>
                <Name>COUNTS</Name>
              </OutputUnits>
              <CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
            </Coefficients>
            <Decimation>
              <InputSampleRate unit="HERTZ">20.0</InputSampleRate>
              <Factor>1</Factor>
              <Offset>0</Offset>
              <Delay>0.0</Delay>
              <Correction>0.0</Correction>
            </Decimation>
            <StageGain>
              <Value>1387809331.0642364</Value>
              <Frequency>1</Frequency>
            </StageGain>
          </Stage>
        </Response>
      </Channel>
    </Station>
    <Station code="SPB4" startDate="1970-01-01T00:00:00.000000Z">
      <Latitude unit="DEGREES">78.1789</Latitude>
      <Longitude unit="DEGREES">16.3482</Longitude>
      <Elevation unit="METERS">340.0</Elevation>
      <Site>
        <Name></Name>
      </Site>
      <Channel code="HHZ" startDate="1970-01-01T00:00:00.000000Z" locationCode="">
        <Latitude unit="DEGREES">78.1789</Latitude>
        <Longitude unit="DEGREES">16.3482</Longitude>
        <Elevation unit="METERS">340.0</Elevation>
        <Depth unit="METERS">0.0</Depth>
        <Azimuth unit="DEGREES">0.0</Azimuth>
        <Dip unit="DEGREES">-90.0</Dip>
        <SampleRate>20.0</SampleRate>
        <Response>
          <InstrumentSensitivity>
            <Value>1390857451.7123022</Value>
            <Frequency>1</Frequency>
            <InputUnits>
              <Name>M/S**2</Name>
            </InputUnits>
            <OutputUnits>
              <Name>COUNTS</Name>
            </OutputUnits>
          </InstrumentSensitivity>
          <Stage number="1">
            <Coefficients>
              <InputUnits>
                <Name>M/S**2</Name>
              </InputUnits>
              <OutputUnits>
                <Name>COUNTS</Name>
              </OutputUnits>
              <CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
            </Coefficients>
            <Decimation>
              <InputSampleRate unit="HERTZ">20.0</InputSampleRate>
              <Factor>1</Factor>
              <Offset>0</Offset>
              <Delay>0.0</Delay>
              <Correction>0.0</Correction>
            </Decimation>
            <StageGain>
              <Value>1390857451.7123022</Value>
              <Frequency>1</Frequency>
            </StageGain>
          </Stage>
        </Response>
      </Channel>
    </Station>
    <Station code="SPB5" startDate="1970-01-01T00:00:00.000000Z">
      <Latitude unit="DEGREES">78.1823</Latitude>
      <Longitude unit="DEGREES">16.3683</Longitude>
      <Elevation unit="METERS">295.0</Elevation>
      <Site>
        <Name></Name>
      </Site>
      <Channel code="HHZ" startDate="1970-01-01T00:00:00.000000Z" locationCode="">
        <Latitude unit="DEGREES">78.1823</Latitude>
        <Longitude unit="DEGREES">16.3683</Longitude>
        <Elevation unit="METERS">295.0</Elevation>
        <Depth unit="METERS">0.0</Depth>
        <Azimuth unit="DEGREES">0.0</Azimuth>
        <Dip unit="DEGREES">-90.0</Dip>
        <SampleRate>20.0</SampleRate>
        <Response>
          <InstrumentSensitivity>
            <Value>1393382249.3307905</Value>
            <Frequency>1</Frequency>
            <InputUnits>
              <Name>M/S**2</Name>
            </InputUnits>
            <OutputUnits>
              <Name>COUNTS</Name>
            </OutputUnits>
          </InstrumentSensitivity>
          <Stage number="1">
            <Coefficients>
              <InputUnits>
                <Name>M/S**2</Name>
              </InputUnits>
              <OutputUnits>
                <Name>COUNTS</Name>
              </OutputUnits>
              <CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
            </Coefficients>
            <Decimation>
              <InputSampleRate unit="HERTZ">20.0</InputSampleRate>
              <Factor>1</Factor>
              <Offset>0</Offset>
              <Delay>0.0</Delay>
              <Correction>0.0</Correction>
            </Decimation>
            <StageGain>
              <Value>1393382249.3307905</Value>
              <Frequency>1</Frequency>
            </StageGain>
          </Stage>
        </Response>
      </Channel>
    </Station>
  </Network>
</FDSNStationXML>
