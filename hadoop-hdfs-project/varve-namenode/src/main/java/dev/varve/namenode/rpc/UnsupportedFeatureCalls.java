package dev.varve.namenode.rpc;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.BatchedRemoteIterator.BatchedEntries;
import org.apache.hadoop.fs.BatchedRemoteIterator.BatchedListEntries;
import org.apache.hadoop.fs.CacheFlag;
import org.apache.hadoop.hdfs.inotify.EventBatchList;
import org.apache.hadoop.hdfs.protocol.AddErasureCodingPolicyResponse;
import org.apache.hadoop.hdfs.protocol.CacheDirectiveEntry;
import org.apache.hadoop.hdfs.protocol.CacheDirectiveInfo;
import org.apache.hadoop.hdfs.protocol.CachePoolEntry;
import org.apache.hadoop.hdfs.protocol.CachePoolInfo;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ECBlockGroupStats;
import org.apache.hadoop.hdfs.protocol.ECTopologyVerifierResult;
import org.apache.hadoop.hdfs.protocol.EncryptionZone;
import org.apache.hadoop.hdfs.protocol.ErasureCodingPolicy;
import org.apache.hadoop.hdfs.protocol.ErasureCodingPolicyInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.ReencryptAction;
import org.apache.hadoop.hdfs.protocol.ZoneReencryptionStatus;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.jspecify.annotations.Nullable;

/**
 * The calls of {@link ClientProtocol} for features that Varve lacks. Ordinary tools query these
 * features as a matter of course, so a query succeeds and finds nothing. An attempt to use a
 * feature is refused.
 */
@SuppressWarnings("DoNotCallSuggester") // The callers are remote.
final class UnsupportedFeatureCalls {
  private static final String ERASURE_CODING = "erasure coding";
  private static final String ENCRYPTION_ZONES = "encryption zones";
  private static final String CACHING = "centralized caching";
  private static final String INOTIFY = "inotify, as it has no edit log";

  private final ClientProtocol clientProtocol;

  UnsupportedFeatureCalls(ClientProtocol clientProtocol) {
    this.clientProtocol = clientProtocol;
  }

  public @Nullable ErasureCodingPolicy getErasureCodingPolicy(String src) throws IOException {
    if (clientProtocol.getFileInfo(src) == null) {
      throw new FileNotFoundException("Path not found: " + src);
    }
    return null;
  }

  public ErasureCodingPolicyInfo[] getErasureCodingPolicies() {
    return new ErasureCodingPolicyInfo[0];
  }

  public Map<String, String> getErasureCodingCodecs() {
    return Map.of();
  }

  public ECBlockGroupStats getECBlockGroupStats() {
    return new ECBlockGroupStats(0, 0, 0, 0, 0, 0L, 0L);
  }

  public ECTopologyVerifierResult getECTopologyResultForPolicies(String... policyNames)
      throws IOException {
    if (policyNames.length > 0) {
      throw unsupported(ERASURE_CODING);
    }
    return new ECTopologyVerifierResult(true, "No erasure coding policy is enabled");
  }

  public void setErasureCodingPolicy(String src, String ecPolicyName) throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public void unsetErasureCodingPolicy(String src) throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public AddErasureCodingPolicyResponse[] addErasureCodingPolicies(ErasureCodingPolicy[] policies)
      throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public void removeErasureCodingPolicy(String ecPolicyName) throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public void enableErasureCodingPolicy(String ecPolicyName) throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public void disableErasureCodingPolicy(String ecPolicyName) throws IOException {
    throw unsupported(ERASURE_CODING);
  }

  public BatchedEntries<EncryptionZone> listEncryptionZones(long prevId) {
    return emptyBatch();
  }

  public BatchedEntries<ZoneReencryptionStatus> listReencryptionStatus(long prevId) {
    return emptyBatch();
  }

  public void createEncryptionZone(String src, String keyName) throws IOException {
    throw unsupported(ENCRYPTION_ZONES);
  }

  public void reencryptEncryptionZone(String zone, ReencryptAction action) throws IOException {
    throw unsupported(ENCRYPTION_ZONES);
  }

  public BatchedEntries<CacheDirectiveEntry> listCacheDirectives(
      long prevId, CacheDirectiveInfo filter) {
    return emptyBatch();
  }

  public BatchedEntries<CachePoolEntry> listCachePools(String prevPool) {
    return emptyBatch();
  }

  public long addCacheDirective(CacheDirectiveInfo directive, EnumSet<CacheFlag> flags)
      throws IOException {
    throw unsupported(CACHING);
  }

  public void modifyCacheDirective(CacheDirectiveInfo directive, EnumSet<CacheFlag> flags)
      throws IOException {
    throw unsupported(CACHING);
  }

  public void removeCacheDirective(long id) throws IOException {
    throw unsupported(CACHING);
  }

  public void addCachePool(CachePoolInfo info) throws IOException {
    throw unsupported(CACHING);
  }

  public void modifyCachePool(CachePoolInfo info) throws IOException {
    throw unsupported(CACHING);
  }

  public void removeCachePool(String pool) throws IOException {
    throw unsupported(CACHING);
  }

  public long getCurrentEditLogTxid() throws IOException {
    throw unsupported(INOTIFY);
  }

  public EventBatchList getEditsFromTxid(long txid) throws IOException {
    throw unsupported(INOTIFY);
  }

  private static <T> BatchedEntries<T> emptyBatch() {
    return new BatchedListEntries<>(List.of(), false);
  }

  private static IOException unsupported(String feature) {
    return new UnsupportedActionException("Varve does not support " + feature);
  }
}
