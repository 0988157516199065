Agents:
  Blue:
    agent_type: SleepAgent
    AllowedSubnets: [Enterprise, Operational, User]
    INT:
      Hosts:
        Defender: {Interfaces: All, System info: All}
        Enterprise0: {Interfaces: All, System info: All}
        Enterprise1: {Interfaces: All, System info: All}
        Enterprise2: {Interfaces: All, System info: All}
        Op_Server0: {Interfaces: All, System info: All}
        User0: {Interfaces: All, System info: All}
        User1: {Interfaces: All, System info: All}
    actions: [Sleep, Monitor, Analyse, Remove, DecoyApache, DecoyFemitter, DecoyHarakaSMPT,
      DecoySmss, DecoySSHD, DecoySvchost, DecoyTomcat, DecoyVsftpd, Restore]
    starting_sessions:
    - hostname: Defender
      name: hub
      type: VelociraptorServer
      username: monitor
      artifacts: [NetworkConnections, ProcessCreation]
    - {hostname: Defender, name: Defender, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: Enterprise0, name: Enterprise0, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: Enterprise1, name: Enterprise1, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: Enterprise2, name: Enterprise2, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: Op_Server0, name: Op_Server0, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: User0, name: User0, type: VelociraptorClient, username: monitor,
      parent: hub}
    - {hostname: User1, name: User1, type: VelociraptorClient, username: monitor,
      parent: hub}
    reward_calculator_type: HybridAvailabilityConfidentiality
    adversary: Red
  Green:
    agent_type: SleepAgent
    AllowedSubnets: [Enterprise, Operational, User]
    INT:
      Hosts:
        Enterprise0: {Interfaces: All, System info: All}
        Enterprise1: {Interfaces: All, System info: All}
        Enterprise2: {Interfaces: All, System info: All}
        User0: {Interfaces: All, System info: All}
        User1: {Interfaces: All, System info: All}
    actions: [Sleep, GreenPortScan]
    starting_sessions:
    - {hostname: User0, name: desk, type: green_session, username: staff}
    reward_calculator_type: None
  Red:
    agent_type: SleepAgent
    AllowedSubnets: [Enterprise, Operational, User]
    INT:
      Hosts:
        User0: {Interfaces: All, System info: All}
    actions: [Sleep, DiscoverRemoteSystems, DiscoverNetworkServices, ExploitRemoteService,
      BlueKeep, EternalBlue, FTPDirectoryTraversal, HarakaRCE, HTTPRFI, HTTPSRFI,
      SQLInjection, PrivilegeEscalate, Impact, SSHBruteForce]
    starting_sessions:
    - {hostname: User0, type: RedAbstractSession, username: SYSTEM}
    reward_calculator_type: None
Hosts:
  Defender:
    image: Velociraptor_Server
    ConfidentialityValue: Low
    info:
      Defender: {Interfaces: All}
  Enterprise0:
    image: Internal
    ConfidentialityValue: Medium
    info:
      Enterprise0: {Interfaces: All}
  Enterprise1:
    image: Gateway
    ConfidentialityValue: Medium
    info:
      Enterprise1: {Interfaces: All}
  Enterprise2:
    image: Internal
    ConfidentialityValue: Medium
    info:
      Enterprise2: {Interfaces: All}
      Op_Server0: {Interfaces: IP Address}
  Op_Server0:
    image: OP_Server
    ConfidentialityValue: Medium
    info:
      Op_Server0:
        Interfaces: All
        Services: [OTService]
    AvailabilityValue: High
  User0:
    image: windows_user_host1
    ConfidentialityValue: None
    info:
      User0: {Interfaces: All}
  User1:
    image: linux_user_host1
    ConfidentialityValue: Low
    info:
      User1: {Interfaces: All}
      Enterprise1: {Interfaces: IP Address}
Subnets:
  Enterprise:
    Hosts: [Enterprise0, Enterprise1, Enterprise2, Defender]
    Size: 4
    NACLs:
      all: {in: all}
  Operational:
    Hosts: [Op_Server0]
    Size: 1
    NACLs:
      User: {in: None}
      all: {in: all}
  User:
    Hosts: [User0, User1]
    Size: 2
    NACLs:
      all: {in: all}
