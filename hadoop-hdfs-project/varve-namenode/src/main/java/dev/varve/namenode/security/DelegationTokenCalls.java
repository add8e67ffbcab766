package dev.varve.namenode.security;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.cluster.SuperuserChecker;
import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.UserGroupInformation.AuthenticationMethod;
import org.apache.hadoop.security.token.SecretManager.InvalidToken;
import org.apache.hadoop.security.token.Token;
import org.jspecify.annotations.Nullable;

/** The calls of {@link ClientProtocol} about delegation tokens, and who may make them. */
public final class DelegationTokenCalls {

  private static final int MAX_RENEWER_BYTES = 1_024;

  private final DelegationTokenStore tokens;
  private final CommandAuditor auditor;

  public DelegationTokenCalls(DelegationTokenStore tokens, CommandAuditor auditor) {
    this.auditor = auditor;
    this.tokens = tokens;
  }

  /**
   * Returns null if delegation tokens are disabled. Apache HDFS does the same, and clients expect
   * it.
   */
  public @Nullable Token<DelegationTokenIdentifier> getDelegationToken(@Nullable Text renewer)
      throws IOException {
    if (!tokens.isEnabled()) {
      return null;
    }
    checkArgument(
        renewer == null || renewer.getLength() <= MAX_RENEWER_BYTES,
        "A renewer's name is limited to %s bytes",
        MAX_RENEWER_BYTES);
    UserGroupInformation owner = requireNonTokenCaller("issued");
    UserGroupInformation proxy = owner.getRealUser();
    DelegationTokenIdentifier id =
        new DelegationTokenIdentifier(
            new Text(owner.getUserName()),
            renewer,
            proxy == null ? null : new Text(proxy.getUserName()));
    Token<DelegationTokenIdentifier> token = tokens.issue(id);
    auditor.logAuditEvent("getDelegationToken", DelegationTokenStore.describe(id));
    return token;
  }

  public long renewDelegationToken(Token<DelegationTokenIdentifier> token) throws IOException {
    UserGroupInformation caller = requireNonTokenCaller("renewed");
    DelegationTokenIdentifier id = decodeIdentifier(token);
    if (!isRenewer(caller, id)) {
      throw new AccessControlException(
          "%s tries to renew %s, but is not its renewer"
              .formatted(caller.getShortUserName(), DelegationTokenStore.describe(id)));
    }
    tokens.verifyToken(id, token.getPassword());
    long expiry = tokens.renew(id);
    auditor.logAuditEvent("renewDelegationToken", DelegationTokenStore.describe(id));
    return expiry;
  }

  public void cancelDelegationToken(Token<DelegationTokenIdentifier> token) throws IOException {
    UserGroupInformation caller = SuperuserChecker.getRemoteUser();
    DelegationTokenIdentifier id = decodeIdentifier(token);
    if (!isOwner(caller, id) && !isRenewer(caller, id)) {
      throw new AccessControlException(
          caller.getUserName()
              + " is not authorized to cancel "
              + DelegationTokenStore.describe(id));
    }
    tokens.cancel(id);
    auditor.logAuditEvent("cancelDelegationToken", DelegationTokenStore.describe(id));
  }

  /**
   * Returns the caller, unless it authenticated with a token. Otherwise a token's holder could
   * extend its access for ever by getting or renewing tokens.
   *
   * @param done "issued" or "renewed", for the message
   */
  private static UserGroupInformation requireNonTokenCaller(String done) throws IOException {
    UserGroupInformation caller = SuperuserChecker.getRemoteUser();
    if (caller.getRealAuthenticationMethod() == AuthenticationMethod.TOKEN) {
      throw new IOException(
          "Delegation Token can be " + done + " only with kerberos or web authentication");
    }
    return caller;
  }

  /** HTTP knows a user by the short name, and RPC by the principal. */
  private static boolean isOwner(UserGroupInformation caller, DelegationTokenIdentifier id) {
    String owner = id.getOwner().toString();
    return owner.equals(caller.getUserName()) || owner.equals(caller.getShortUserName());
  }

  private static boolean isRenewer(UserGroupInformation caller, DelegationTokenIdentifier id) {
    return id.getRenewer().toString().equals(caller.getShortUserName());
  }

  private static DelegationTokenIdentifier decodeIdentifier(Token<DelegationTokenIdentifier> token)
      throws InvalidToken {
    DelegationTokenIdentifier id = new DelegationTokenIdentifier();
    try {
      id.readFields(new DataInputStream(new ByteArrayInputStream(token.getIdentifier())));
      return id;
    } catch (IOException e) {
      InvalidToken garbled = new InvalidToken("This is not a delegation token of HDFS");
      garbled.initCause(e);
      throw garbled;
    }
  }
}
