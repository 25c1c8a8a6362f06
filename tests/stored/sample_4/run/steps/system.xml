<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x="2" y="0" z="0"/>
		<B x="0" y="2" z="0"/>
		<C x="0" y="0" z="2"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="0"/>
		<Particle mass="0"/>
		<Particle mass="0"/>
		<Particle mass="12"/>
		<Particle mass="0"/>
		<Particle mass="0"/>
		<Particle mass="0"/>
		<Particle mass="12"/>
	</Particles>
	<Constraints/>
	<Forces>
		<Force alpha="0" cutoff="1" dispersionCorrection="1" ewaldTolerance=".0005" exceptionsUsePeriodic="0" forceGroup="0" includeDirectSpace="1" ljAlpha="0" ljnx="0" ljny="0" ljnz="0" method="0" name="NonbondedForce" nx="0" ny="0" nz="0" recipForceGroup="-1" rfDielectric="78.3" switchingDistance="-1" type="NonbondedForce" useSwitchingFunction="0" version="4">
			<GlobalParameters/>
			<ParticleOffsets/>
			<ExceptionOffsets/>
			<Particles>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
				<Particle eps="0" q="0" sig=".26"/>
			</Particles>
			<Exceptions>
				<Exception eps="0" p1="0" p2="1" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="3" q="0" sig=".26"/>
				<Exception eps="0" p1="1" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="2" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="5" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="4" p2="7" q="0" sig=".26"/>
				<Exception eps="0" p1="5" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="7" q="0" sig="1"/>
			</Exceptions>
		</Force>
		<Force forceGroup="0" name="PeriodicTorsionForce" type="PeriodicTorsionForce" usesPeriodic="0" version="2">
			<Torsions>
				<Torsion k="25" p1="0" p2="1" p3="2" p4="3" periodicity="2" phase="3.141592653589793"/>
				<Torsion k="25" p1="4" p2="5" p3="6" p4="7" periodicity="3" phase="0"/>
				<Torsion k="30" p1="4" p2="5" p3="6" p4="7" periodicity="1" phase="1.0471975511965976"/>
			</Torsions>
		</Force>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds>
				<Bond d=".14866068747318506" k="30000" p1="0" p2="1"/>
				<Bond d=".15" k="30000" p1="1" p2="2"/>
				<Bond d=".14866068747318506" k="30000" p1="2" p2="3"/>
				<Bond d=".14866068747318506" k="30000" p1="4" p2="5"/>
				<Bond d=".15" k="30000" p1="5" p2="6"/>
				<Bond d=".14866068747318506" k="30000" p1="6" p2="7"/>
			</Bonds>
		</Force>
		<Force forceGroup="0" name="HarmonicAngleForce" type="HarmonicAngleForce" usesPeriodic="0" version="2">
			<Angles>
				<Angle a="1.9138202672156" k="250" p1="0" p2="1" p3="2"/>
				<Angle a="1.9138202672156002" k="250" p1="1" p2="2" p3="3"/>
				<Angle a="1.9138202672156" k="250" p1="4" p2="5" p3="6"/>
				<Angle a="1.9138202672156002" k="250" p1="5" p2="6" p3="7"/>
			</Angles>
		</Force>
		<Force energy="k*((x-x0)^2+(y-y0)^2+(z-z0)^2)" forceGroup="0" name="CustomExternalForce" type="CustomExternalForce" version="1">
			<PerParticleParameters>
				<Parameter name="k"/>
				<Parameter name="x0"/>
				<Parameter name="y0"/>
				<Parameter name="z0"/>
			</PerParticleParameters>
			<GlobalParameters/>
			<Particles/>
		</Force>
		<Force energy="2.494338785445972*(cos(dihedral(p1,p2,p3,p4))-1)*sin(dihedral(p5,p6,p7,p8)-1.0471975511965976)" forceGroup="0" name="CustomCompoundBondForce" particles="8" type="CustomCompoundBondForce" usesPeriodic="0" version="3">
			<PerBondParameters/>
			<GlobalParameters/>
			<EnergyParameterDerivatives/>
			<Bonds>
				<Bond p1="0" p2="1" p3="2" p4="3" p5="4" p6="5" p7="6" p8="7"/>
			</Bonds>
			<Functions/>
		</Force>
	</Forces>
</System>
